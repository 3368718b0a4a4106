// Signing in at the hospital's identity provider, by the authorization code flow with PKCE.

import { Problem, post } from "./api.js";
import { needsFreshLogin, pendingSignIn, ROOT, setCredential } from "./credential.js";

const redirect_uri = `${location.origin}${ROOT}/`;

const base64url = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");

const randomText = () => base64url(crypto.getRandomValues(new Uint8Array(32)));

export async function goToProvider() {
  if (!crypto.subtle) throw new Problem({ detail: "Browsers allow this way of signing in only over HTTPS." });
  const [state, code_verifier] = [randomText(), randomText()];
  const code_challenge = base64url(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(code_verifier)));
  const prompt = needsFreshLogin.read() ? "login" : undefined;
  const { url } = await post("/sign-in/start", { redirect_uri, state, code_challenge, prompt });
  pendingSignIn.write(JSON.stringify({ state, code_verifier, address: location.hash }));
  location.assign(url);
}

/** If the provider has just sent the browser back, takes its tokens, and returns to where the visitor was. */
export async function returnFromProvider() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("code") && !answer.has("error")) return;
  const pending = JSON.parse(pendingSignIn.read());
  pendingSignIn.write(null);
  history.replaceState(null, "", redirect_uri + (pending?.address ?? ""));
  const refused = (detail) => new Problem({ status: 401, code: "sign_in_refused", detail });
  if (!pending || answer.get("state") !== pending.state) throw refused("It was not begun in this tab. Try again.");
  if (answer.has("error")) {
    const reason = answer.get("error_description") ?? answer.get("error");
    throw refused(`The identity provider refused it. Its reason is \`${reason}\`.`);
  }
  const { code_verifier } = pending;
  setCredential(await post("/sign-in/finish", { redirect_uri, code: answer.get("code"), code_verifier }));
  needsFreshLogin.write(null);
}
