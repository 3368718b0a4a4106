// Builds elements. A string is always added as text, never as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

export const h = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces the children. False, null and empty ones are left out, so that they can be conditional. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

/** Messages put the names of options and columns between backticks. */
export const withCode = (message) =>
  message.split(/`([^`]+)`/).map((piece, position) => (position % 2 ? h("code", {}, piece) : piece));

export const button = (text, onclick, kind = "") => h("button", { type: "button", class: kind, onclick }, text);

export const folded = (summary, ...children) => h("details", {}, h("summary", {}, summary), children);

export const section = (title, ...children) => h("section", {}, h("h2", {}, title), children);

export const note = (...children) => h("p", { class: "note" }, children);

/** The first cell of each row is its heading. A wide table scrolls by itself, by keyboard too. */
export function table(name, headings, rows) {
  const cell = (content, column) => (column ? h("td", {}, content) : h("th", { scope: "row" }, content));
  return h(
    "div",
    { class: "scrolls", tabindex: 0, role: "group", "aria-label": name },
    h(
      "table",
      {},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          headings.map((heading) => h("th", { scope: "col" }, heading)),
        ),
      ),
      h(
        "tbody",
        {},
        rows.map((row) => h("tr", {}, row.map(cell))),
      ),
    ),
  );
}

/** A button that says for a moment that it has copied. Browsers offer a clipboard only on HTTPS and localhost. */
export function copyButton(text, content) {
  const copy = async ({ target }) => {
    await navigator.clipboard.writeText(content());
    target.textContent = "Copied";
    setTimeout(() => (target.textContent = text), 2000);
  };
  return navigator.clipboard && button(text, copy);
}
