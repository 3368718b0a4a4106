// JSON objects whose keys may be a user's words, so none is ever assigned to.

export const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

const own = (object, key) => (isObject(object) && Object.hasOwn(object, key) ? object[key] : undefined);

/** Without what is undefined, and without the objects that this leaves empty. Undefined if nothing is left. */
export function pruned(value) {
  if (!isObject(value)) return value;
  const entries = Object.entries(value).map(([key, each]) => [key, pruned(each)]);
  const kept = entries.filter(([, each]) => each !== undefined);
  return kept.length ? Object.fromEntries(kept) : undefined;
}

/** The second outranks the first, at every depth. */
export function merged(first, second) {
  if (!isObject(first) || !isObject(second)) return second === undefined ? first : second;
  const keys = new Set([...Object.keys(first), ...Object.keys(second)]);
  return Object.fromEntries([...keys].map((key) => [key, merged(own(first, key), own(second, key))]));
}

/** What differs from the defaults, or undefined. */
export function changes(value, defaults) {
  if (JSON.stringify(value) === JSON.stringify(defaults)) return undefined;
  if (!isObject(value) || !isObject(defaults)) return value;
  const entries = Object.entries(value).map(([key, each]) => [key, changes(each, own(defaults, key))]);
  const kept = entries.filter(([, each]) => each !== undefined);
  return kept.length ? Object.fromEntries(kept) : undefined;
}

export const at = (object, path) => path.split(".").reduce(own, object);

export const nested = (path, value) => path.split(".").reduceRight((inner, key) => ({ [key]: inner }), value);

export function without(object, path) {
  const [key, ...rest] = path.split(".");
  if (own(object, key) === undefined) return object;
  return { ...object, [key]: rest.length ? without(object[key], rest.join(".")) : undefined };
}

/** The paths of an object's values, down to that depth. A whole part of an extract is one value. */
export const pathsIn = (object, depth) =>
  Object.entries(object).flatMap(([key, each]) =>
    isObject(each) && depth > 1 && Object.keys(each).length && !("table" in each)
      ? pathsIn(each, depth - 1).map((path) => `${key}.${path}`)
      : [key],
  );

/** A part of an extract may be one entry or a list of them. */
export const listed = (part) => [part].flat().filter(isObject);

export const orNothing = (list) => (list.length ? list : undefined);
