// Calls to the service.

import { credential, ROOT, storeTokens, whileSignedIn } from "./credential.js";

/** An RFC 9457 problem, from the service or from the page's own checks. */
export class Problem extends Error {
  constructor({ status = 0, code = "", detail, errors = [], error_count = errors.length, fields = [], tenants = [] }) {
    super(detail);
    this.status = status;
    this.code = code;
    this.tenants = tenants;
    this.errors = errors;
    this.fields = fields;
    this.total = error_count;
  }
}

/** Whether the problem is with who the visitor is, and not with what they asked for. */
export const needsSignIn = ({ status, code }) =>
  status === 401 || ["no_tenant", "tenant_required", "provider_unavailable"].includes(code);

export const refusal = (where, detail) => new Problem({ detail, errors: [{ where, detail }] });

/**
 * @param {import("./credential.js").Credential | null} sender
 * @param {string} path
 * @param {Omit<RequestInit, "headers"> & { json?: object, headers?: Record<string, string> }} [options]
 */
async function send(sender, path, { json, headers = {}, ...options } = {}) {
  // With no key at all, a 401 would make the browser ask for a password.
  headers = { ...headers, Authorization: `Bearer ${sender?.key ?? sender?.access_token ?? "none"}` };
  if (sender?.tenant) headers["X-Tenant"] = encodeURIComponent(sender.tenant);
  if (json) Object.assign(options, { body: JSON.stringify(json) });
  if (json) headers["Content-Type"] = "application/json";
  let answer;
  try {
    answer = await fetch(ROOT + path, { ...options, headers, cache: "no-store", referrerPolicy: "same-origin" });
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

/** Calls that are refused together share one renewal, since a refresh token may work only once. */
async function renew(sender) {
  const answer = await send(null, "/sign-in/renew", { method: "POST", json: { refresh_token: sender.refresh_token } });
  const { access_token, refresh_token } = await answer.json();
  Object.assign(sender, { access_token, refresh_token: refresh_token ?? sender.refresh_token });
  storeTokens();
}

async function call(path, options = {}) {
  const [sender, token] = [credential(), credential()?.access_token];
  // A deletion goes on after a sign-out. Any other call ends with it.
  if (options.method !== "DELETE")
    options = { ...options, signal: AbortSignal.any([whileSignedIn(), options.signal].filter(Boolean)) };
  try {
    return await send(sender, path, options);
  } catch (problem) {
    if (problem.code !== "token_invalid" || !sender?.refresh_token) throw problem;
    if (sender.access_token === token) {
      sender.renewal ??= renew(sender).finally(() => (sender.renewal = undefined));
      await sender.renewal;
    }
    return send(sender, path, options);
  }
}

export const get = async (path, options) => (await call(path, options)).json();

export const getText = async (path, options) => (await call(path, options)).text();

export const post = (path, json) => get(path, { method: "POST", json });

export const remove = (path) => call(path, { method: "DELETE" });

/** `fields` are sent as JSON, and `files` is a list of names with their files. */
export async function upload({ route, fields, files }, signal) {
  await get("/v1/access", { signal }); // A refusal in the midst of a large upload would look like a lost connection.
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
