// The key or token that the page sends, which is all that it keeps in the browser. Signing out reaches every tab.

/** The path under which a proxy serves perr, or nothing. */
export const ROOT = new URL("..", import.meta.url).pathname.slice(0, -1);

/** Two services on one host keep their entries apart. A browser that forbids storage asks again at each visit. */
function entry(area, name) {
  const path = `perr.${name}${ROOT}`;
  function attempt(action) {
    try {
      return action(window[area]);
    } catch {
      return null;
    }
  }
  return {
    read: () => attempt((storage) => storage.getItem(path)),
    write: (text) => attempt((storage) => (text ? storage.setItem(path, text) : storage.removeItem(path))),
  };
}

const keyOfTab = entry("sessionStorage", "key");
const rememberedKey = entry("localStorage", "key");
const tokens = entry("sessionStorage", "tokens");
// A mark that changes at each sign-out. Unlike a message, it also reaches a tab that was asleep or closed.
const lastSignOut = entry("localStorage", "signOut");
const signOutSeen = entry("sessionStorage", "signOut");

/** What the page must know again when it comes back from the identity provider. */
export const pendingSignIn = entry("sessionStorage", "pending");

/** Set after a sign-out, since the provider would let the next person in as the last. */
export const needsFreshLogin = entry("localStorage", "freshLogin");

/**
 * @typedef {object} Credential
 * @property {string} [key]
 * @property {string} [access_token]
 * @property {string} [refresh_token]
 * @property {string} [tenant] The one chosen, for a token that has several
 * @property {Promise<void>} [renewal] While its tokens are being renewed
 */

/** @type {Credential | null} */
let current = null;
let requests = new AbortController();
let seen = lastSignOut.read();

if (signOutSeen.read() !== seen) for (const stale of [keyOfTab, tokens]) stale.write(null);
const storedKey = keyOfTab.read() ?? rememberedKey.read();
current = JSON.parse(tokens.read()) ?? (storedKey ? { key: storedKey } : null);

export const credential = () => current;

/** Aborts when the credential changes, so that no answer for one tenant reaches the next. */
export const whileSignedIn = () => requests.signal;

/** @param {Credential | null} value */
export function setCredential(value, remember = false) {
  requests.abort();
  if (value || rememberedKey.read() === current?.key) rememberedKey.write(remember && value.key);
  [current, requests, seen] = [value, new AbortController(), lastSignOut.read()];
  keyOfTab.write(!remember && value?.key);
  signOutSeen.write(value && seen);
  storeTokens();
}

export function storeTokens() {
  tokens.write(current?.access_token && JSON.stringify({ ...current, renewal: undefined }));
}

export function signOutEverywhere() {
  needsFreshLogin.write("yes");
  rememberedKey.write(null);
  lastSignOut.write(`${Date.now()} ${Math.random()}`);
}

export function onSignOutElsewhere(leave) {
  const check = () => lastSignOut.read() !== seen && leave();
  for (const name of ["storage", "pageshow", "visibilitychange"]) addEventListener(name, check);
}
