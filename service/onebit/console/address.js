// The address names the view and what it shows, as in #streams?stream=site&frame=7.

const VIEWS = ["recover", "jobs", "streams"];

export function readAddress() {
  const [name, query] = location.hash.slice(1).split("?");
  const view = VIEWS.includes(name) ? name : VIEWS[0];
  return { view, wanted: Object.fromEntries(new URLSearchParams(query)) };
}

/** Put `changes` in the address, if `view` is on show. Null or "" takes a name out. */
export function writeAddress(view, changes) {
  const current = readAddress();
  if (current.view !== view) return;
  const entries = Object.entries({ ...current.wanted, ...changes });
  const query = String(new URLSearchParams(entries.filter(([, value]) => value || value === 0)));
  const hash = `#${view}${query && `?${query}`}`;
  try {
    if (hash !== location.hash) history.replaceState(null, "", hash);
  } catch {
    // Safari refuses a long run of changes, as when an arrow key is held. A later one mends it.
  }
}
