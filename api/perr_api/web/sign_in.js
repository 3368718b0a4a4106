// The steps that ask who the visitor is.

import { get, Problem } from "./api.js";
import { credential, needsFreshLogin, setCredential } from "./credential.js";
import { button, folded, h, withCode } from "./dom.js";
import { Entries, textField, textIn, tickField } from "./fields.js";
import { actions, form, heading, submitButton } from "./navigation.js";
import { explain, outcome } from "./problems.js";
import { goToProvider } from "./provider.js";

function tenantStep(tenants, signedIn) {
  function choose(tenant) {
    setCredential({ ...credential(), tenant });
    signedIn();
  }
  return [
    heading("Choose a tenant"),
    h("p", {}, "You belong to several. Each has its own cohorts and analyses. To change later, sign out."),
    actions(tenants.map((tenant) => button(tenant, () => choose(tenant)))),
  ];
}

function keyForm(signedIn, { isFirst }) {
  const values = new Entries();
  function submit() {
    // A header cannot hold other letters, and no key has any.
    const key = textIn(values, "key")?.replace(/[^!-~]/g, "?");
    setCredential(key ? { key } : null, Boolean(key) && values.get("remember"));
    signedIn();
  }
  return form(
    submit,
    textField(values, "key", "API key", { type: "password", "data-first": isFirst }),
    tickField(values, "remember", "Remember it on this computer", {
      hint: "Otherwise it is forgotten when you close this tab. Leave this off on a shared computer.",
    }),
    actions(submitButton("Sign in")),
  );
}

function whyAsked(problem, refused) {
  if (refused?.key)
    return explain(new Problem({ detail: "It is unknown, revoked or expired." }), "That key does not work");
  if (refused && problem.status === 401) return explain(problem, "Your sign-in has ended");
  return problem.code !== "key_invalid" && explain(problem, "Signing in did not work");
}

export async function signInStep(problem, signedIn) {
  if (problem.code === "tenant_required") return tenantStep(problem.tenants, signedIn);
  const refused = credential();
  if (problem.code === "no_tenant") needsFreshLogin.write("yes");
  setCredential(null);
  const { single_sign_on } = await get("/sign-in").catch(() => ({}));
  const top = [heading("Sign in"), whyAsked(problem, refused)];
  const aboutKeys = withCode("Whoever runs perr can make a key with `perr keys create`.");
  if (!single_sign_on)
    return [top, h("p", {}, "This server asks for an API key. ", aboutKeys), keyForm(signedIn, { isFirst: true })];
  const progress = outcome();
  const start = () => progress.run("Going to the sign-in page…", goToProvider, "Signing in did not work");
  const byKey = folded("Use an API key instead", h("p", {}, aboutKeys), keyForm(signedIn, { isFirst: false }));
  byKey.open = Boolean(refused?.key);
  return [top, actions(button("Sign in with your hospital account", start, "primary")), progress.element, byKey];
}
