// Building and updating the page. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

/** Unchanged text is left alone: it stays selected, and a screen reader does not repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setPill(pill, state) {
  pill.dataset.state = state;
  setText(pill, state);
  return pill;
}

/**
 * Give `parent` one child for each item. A child whose key remains is updated where it stands,
 * since moving or replacing it would drop the focus.
 */
export function syncChildren(parent, items, { key, create, update }) {
  const wanted = new Set(items.map(key));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const item of items) {
    const child = kept.get(key(item)) ?? create(item);
    child.dataset.key = key(item);
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
    update?.(child, item);
  }
}

export function syncOptions(select, ids) {
  const chosen = select.value;
  syncChildren(select, ids, { key: (id) => id, create: (id) => new Option(id, id) });
  if (select.value !== chosen && ids.includes(chosen)) select.value = chosen;
}

/** Fill a <dl> with the facts that have a value. */
export function setFacts(list, facts) {
  const known = Object.entries(facts).filter(([, value]) => value != null);
  syncChildren(list, known, {
    key: ([name]) => name,
    create: ([name]) => html("div", {}, html("dt", {}, name), html("dd", {})),
    update: (child, [, value]) => setText(child.lastElementChild, value),
  });
}

/** Offer a Blob as a download. */
export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
