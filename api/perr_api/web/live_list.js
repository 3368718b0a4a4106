// A list from the service that grows by pages, and is drawn again when one of its jobs moves on.

import { get, needsSignIn, query } from "./api.js";
import { button, fill, h } from "./dom.js";
import { actions } from "./navigation.js";
import { outcome } from "./problems.js";

const PAGE = 50;
const POLL_MS = 2000;

/** Asking for the unfinished jobs is cheap, where a history opens every result. */
export async function haveMoved(jobs, signal) {
  const unfinished = jobs.filter((job) => job && !job.finished_at);
  for (const status of new Set(unfinished.map((job) => job.status))) {
    const { items } = await get(`/v1/analyses?${query({ status, limit: 1000 })}`, { signal });
    if (unfinished.some((job) => job.status === status && !items.some(({ id }) => id === job.id))) return true;
  }
  return false;
}

/** The focus goes back to the same place in the same item, which is marked by `data-item`. */
function redraw(shown, content) {
  const controls = (item) => [...item.querySelectorAll("a, button")];
  const [hadFocus, item] = [shown.contains(document.activeElement), document.activeElement.closest("[data-item]")];
  const place = item && controls(item).indexOf(document.activeElement);
  fill(shown, content);
  const same = item && shown.querySelector(`[data-item="${CSS.escape(item.getAttribute("data-item"))}"]`);
  if (hadFocus) ((same && controls(same)[place]) ?? shown).focus({ preventScroll: true });
}

/**
 * @param {object} list
 * @param {string} list.route
 * @param {object} [list.parameters]
 * @param {string} list.more The text of the button for the next page
 * @param {(items: any[], reload: () => Promise<void>) => unknown} list.draw
 * @param {(items: any[]) => Promise<boolean>} list.isStale
 * @param {AbortSignal} list.signal
 */
export async function liveList({ route, parameters, more, draw, isStale, signal }) {
  const [shown, silence, progress] = [h("div", { tabindex: -1 }), h("p", { role: "status", class: "busy" }), outcome()];
  let [items, pages, newestLoad] = [[], 1, 0];

  async function load() {
    const number = ++newestLoad;
    let [found, cursor] = [[], null];
    for (let page = 0; page === 0 || (cursor && page < pages); page++) {
      const answer = await get(`${route}?${query({ ...parameters, cursor, limit: PAGE })}`, { signal });
      [found, cursor] = [[...found, ...answer.items], answer.next_cursor];
    }
    if (number !== newestLoad) return;
    items = found;
    redraw(shown, [draw(items, load), cursor && actions(button(more, () => progress.run("Loading…", loadMore)))]);
  }

  function loadMore() {
    pages = Math.floor(items.length / PAGE) + 1;
    return load();
  }

  async function follow() {
    while (!signal.aborted) {
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      try {
        if (!document.hidden && (await isStale(items))) await load();
        silence.textContent = "";
      } catch (problem) {
        if (problem.name === "AbortError") return;
        if (needsSignIn(problem)) return dispatchEvent(new Event("keyrefused"));
        silence.textContent ||=
          "The service does not answer, so this list may be out of date. The page goes on asking…";
      }
    }
  }

  await load();
  follow();
  return [silence, shown, progress.element];
}
