// Calls to the service, and the key that goes with them. The key is all that the page keeps in the browser.

const KEY = "perr.key";
let key = null;
try {
  key = sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
} catch {
  // A browser that forbids storage asks for the key at each visit.
}

export const hasKey = () => key !== null;

export function setKey(value, remember = false) {
  key = value;
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
    if (value) (remember ? localStorage : sessionStorage).setItem(KEY, value);
  } catch {
    // As above
  }
}

/** An RFC 9457 problem, from the service or from the page's own checks. */
export class Problem extends Error {
  constructor({ status = 0, detail, errors = [], error_count = errors.length }) {
    super(detail);
    this.status = status;
    this.errors = errors;
    this.total = error_count;
  }
}

export const refusal = (where, detail) => new Problem({ detail, errors: [{ where, detail }] });

/**
 * @param {string} path
 * @param {Omit<RequestInit, "headers"> & { json?: object, headers?: Record<string, string> }} [options]
 */
async function call(path, { json, headers = {}, ...options } = {}) {
  // With no key at all, a 401 would make the browser ask for a password.
  headers = { ...headers, Authorization: `Bearer ${key ?? "none"}` };
  if (json) Object.assign(options, { body: JSON.stringify(json) });
  if (json) headers["Content-Type"] = "application/json";
  let answer;
  try {
    answer = await fetch(path, { ...options, headers, cache: "no-store", referrerPolicy: "same-origin" });
  } catch (error) {
    if (error.name === "AbortError") throw error;
    const ofFiles = " If a file has changed since you chose it, choose it again. It may also be too large to send.";
    throw new Problem({
      detail: `The service could not be reached.${options.body instanceof FormData ? ofFiles : ""}`,
    });
  }
  if (answer.ok) return answer;
  const problem = await answer.json().catch(() => ({ detail: `The server answered with error ${answer.status}.` }));
  throw new Problem({ ...problem, status: answer.status });
}

export const get = async (path, options) => (await call(path, options)).json();

export const getText = async (path, options) => (await call(path, options)).text();

export const post = (path, json) => get(path, { method: "POST", json });

export const remove = (path) => call(path, { method: "DELETE" });

/** `fields` are sent as JSON, and `files` is a list of names with their files. */
export function upload({ route, fields, files }, signal) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) if (value) body.append(name, JSON.stringify(value));
  for (const [name, file] of files) body.append(name, file);
  return get(route, { method: "POST", body, signal });
}

/** A plain link could not carry the key. */
export async function download(path, name) {
  const href = URL.createObjectURL(await (await call(path)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function query(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null)).toString();
}
