// Choosing files, and having the service look into them.

import { refusal, upload } from "./api.js";
import { button, fill, h } from "./dom.js";
import { draft, dropCohort, mayDiscard } from "./draft.js";
import { resetColumns } from "./extract_values.js";
import { formatOptions } from "./format.js";

const isZip = (file) => /\.zip$/i.test(file.name);

/** Whether the preview is of the source, or of the very files that are chosen now. */
export const areRead = () => Boolean(draft.source ? draft.preview : draft.preview?.files === draft.files);

export async function readFiles(signal) {
  const { files } = draft;
  if (!files.length) throw refusal("Files", "there are none; choose some");
  if (files.length > 1 && files.some(isZip)) throw refusal("Files", "give either one zip, or files that are not zips");
  const parts = files.map((file) => [isZip(file) ? "archive" : "files", file]);
  const preview = await upload({ route: "/v1/previews", fields: { format: formatOptions() }, files: parts }, signal);
  if (draft.files !== files) return readFiles(signal); // More were chosen meanwhile.
  draft.preview = { ...preview, files };
  draft.columns.forgetGuesses();
}

async function filesIn(entry) {
  if (entry.name.startsWith(".")) return [];
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))];
  const [reader, found] = [entry.createReader(), []];
  const next = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  for (let some = await next(); some.length; some = await next()) {
    for (const each of some) found.push(...(await filesIn(each)));
  }
  return found;
}

async function dropped({ items, files }) {
  const entries = [...items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  return entries.some((entry) => entry.isDirectory) ? (await Promise.all(entries.map(filesIn))).flat() : [...files];
}

/** A file takes the place of an earlier one of its name, so that a mended file can simply be chosen again. */
export function fileChooser(changed) {
  const list = h("ul", { class: "files" });
  const input = h("input", { type: "file", multiple: true, id: "files", onchange: () => add([...input.files]) });

  function show() {
    const item = (file) => h("li", {}, h("span", {}, file.name), removeButton(file));
    fill(list, draft.files.map(item));
  }

  function removeButton(file) {
    const remove = button("Remove", () => update(draft.files.filter((each) => each !== file)), "link");
    remove.setAttribute("aria-label", `Remove ${file.name}`);
    return remove;
  }

  function update(files) {
    if (draft.source) {
      if (!mayDiscard("Discard its columns, and use these files?")) return;
      draft.source = null;
      resetColumns();
    }
    Object.assign(draft, { files, hasUnsentWork: draft.hasUnsentWork || files.length > 0 });
    // If this fails, the cohort is still listed under "Patient data", and no step shows it.
    dropCohort().catch(() => Object.assign(draft, { upload: null, cohort: null }));
    show();
    input.focus();
    changed();
  }

  function add(files) {
    input.value = "";
    if (files.length) update([...draft.files.filter((old) => !files.some(({ name }) => name === old.name)), ...files]);
  }

  const zone = h(
    "div",
    {
      class: "drop",
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop: async (event) => {
        event.preventDefault();
        zone.classList.remove("over");
        add(await dropped(event.dataTransfer));
      },
    },
    input,
    h("label", { for: "files" }, h("strong", {}, "Choose files"), " or drop them here"),
  );
  show();
  return h("div", {}, zone, list);
}
