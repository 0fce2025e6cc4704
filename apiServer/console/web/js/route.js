// The page's address. All of it is in the fragment, as in #files?folder=a%2F&open=a%2Fb,
// where a browser changes nothing and the server sees nothing.
import { query } from './names.js';

export const link = (view, parameters = {}) => `#${view}${query(parameters)}`;

/** The view, its parameters, and the object and version that are open beside it. */
export function current() {
  const [, view, rest] = /^#?([^?]*)(.*)$/s.exec(location.hash);
  const { open, version, ...parameters } = Object.fromEntries(new URLSearchParams(rest));
  return { view: view || 'files', parameters, open, version: Number(version) || 0 };
}

/** The current view with an object open beside it, or with none. */
export function beside(open, version) {
  const { view, parameters } = current();
  return link(view, { ...parameters, open, version });
}

export function go(target) {
  location.hash = target;
}
