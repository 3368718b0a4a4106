// A browser prints a frame as one tall picture, cut wherever a page ends. So the page prints a copy of what is in it.

/** Styles are set as properties, since the page's policy refuses them as attributes. */
function copyOf(node) {
  if (node.nodeType !== Node.ELEMENT_NODE) return node.textContent;
  const copy = document.createElementNS(node.namespaceURI, node.localName);
  for (const { namespaceURI, name, value } of node.attributes) {
    if (name === "style") copy.style.cssText = value;
    else copy.setAttributeNS(namespaceURI, name, value);
  }
  copy.append(...[...node.childNodes].map(copyOf));
  return copy;
}

/** Until `signal` aborts, the browser's own Print gives the report in this frame, and nothing else. */
export function printInPlaceOfThePage(frame, signal) {
  let copy;
  const [ownStyles] = document.styleSheets;
  function restore() {
    copy?.remove();
    document.adoptedStyleSheets = [];
    ownStyles.media.mediaText = "";
  }
  function prepare() {
    restore();
    const report = frame.contentDocument;
    if (!report?.querySelector("main")) return;
    const styles = new CSSStyleSheet({ media: "print" });
    styles.replaceSync(`${report.querySelector("style").textContent}
      body > :not(.printed-copy) { display: none; } .printed-copy { display: block; }`);
    copy = Object.assign(copyOf(report.querySelector("main")), { className: "printed-copy", hidden: true });
    document.body.append(copy);
    document.adoptedStyleSheets = [styles];
    ownStyles.media.mediaText = "screen";
  }
  addEventListener("beforeprint", prepare, { signal });
  addEventListener("afterprint", restore, { signal });
  signal.addEventListener("abort", restore);
}
