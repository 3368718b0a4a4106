import { Problem, setKey } from "./api.js";
import { h, withCode } from "./dom.js";
import { Entries, textField, textIn, tickField } from "./fields.js";
import { actions, form, heading, submitButton } from "./navigation.js";
import { explain } from "./problems.js";

export function signInStep(wasRefused, signedIn) {
  const values = new Entries();
  function submit() {
    // A header cannot hold other letters, and no key has any.
    setKey(textIn(values, "key")?.replace(/[^!-~]/g, "?") ?? null, values.get("remember"));
    signedIn();
  }
  return [
    heading("Sign in"),
    h("p", {}, withCode("This server asks for an API key. Whoever runs it can make one with `perr keys create`.")),
    wasRefused && explain(new Problem({ detail: "It is unknown, revoked or expired." }), "That key does not work"),
    form(
      submit,
      textField(values, "key", "API key", { type: "password", "data-first": true }),
      tickField(values, "remember", "Remember it on this computer", {
        hint: "Otherwise it is forgotten when you close this tab. Leave this off on a shared computer.",
      }),
      actions(submitButton("Sign in")),
    ),
  ];
}
