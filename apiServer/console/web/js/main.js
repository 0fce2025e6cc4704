// Starts the console, and shows what the address asks for.
import { events, json } from './api.js';
import { clusterView } from './cluster.js';
import { deletedView } from './deleted.js';
import { fill, h } from './dom.js';
import { filesView } from './files.js';
import { objectPanel } from './panel.js';
import { dropZone } from './pick.js';
import { beside, current, go, link } from './route.js';
import { searchView } from './search.js';
import { forgetKey, hasKey, setIdentity } from './session.js';
import { shell } from './shell.js';
import { gate, signInPage } from './signin.js';
import { startTheme } from './theme.js';
import { cancelUploads, tray, uploading } from './uploads.js';
import { failure } from './widgets.js';

const VIEWS = new Map([['files', filesView], ['search', searchView], ['deleted', deletedView], ['cluster', clusterView]]);
const REFUSED = 'Your key no longer works. Sign in again.';
const app = document.getElementById('app');

async function start() {
  try {
    const identity = await json('GET', '/whoami');
    if (identity.Authentication && !identity.ID) askForKey();
    else enter(identity);
  } catch (error) {
    if (error.status === 401) askForKey(hasKey() && REFUSED);
    else fill(app, gate(h('h1', 'Hexad is not ready'), failure(error, start)));
  }
}

function askForKey(reason) {
  forgetKey();
  document.title = 'Sign in · Hexad';
  fill(app, signInPage(reason, enter)).querySelector('input').focus();
}

function enter(identity) {
  setIdentity(identity);
  const session = new AbortController();
  const { signal } = session;
  // Reloading is the sure way to leave nothing of one key's for the next.
  const restart = () => {
    session.abort();
    cancelUploads();
    location.reload();
  };
  const frame = shell(() => {
    forgetKey();
    history.replaceState(null, '', location.pathname);
    restart();
  }, signal);
  fill(app, frame.element, tray, dropZone(signal));

  const show = router(frame);
  events.addEventListener('refused', restart, { signal });
  addEventListener('hashchange', show, { signal });
  addEventListener('keydown', shortcuts, { signal });
  addEventListener('beforeunload', (event) => uploading() && event.preventDefault(), { signal });
  show();
}

/** Returns the function that redraws the view, the panel or both, whichever the address has changed. */
function router({ main, panel, markView }) {
  let viewLife = new AbortController();
  let panelLife = new AbortController();
  let shownView;
  let shownName;
  return () => {
    const { view, parameters, open, version } = current();
    for (const dialog of document.querySelectorAll('dialog')) dialog.close();
    panelLife.abort();
    panelLife = new AbortController();
    fill(panel, open && objectPanel(open, version, panelLife.signal));

    let focus = [...main.querySelectorAll('a.name')].find((name) => name.getAttribute('href') === beside(shownName));
    if (link(view, parameters) !== shownView) {
      viewLife.abort();
      viewLife = new AbortController();
      const known = VIEWS.has(view) ? view : 'files';
      const { title, content } = VIEWS.get(known)(parameters, viewLife.signal);
      document.title = `${title} · Hexad`;
      markView(known);
      focus = fill(main, content).querySelector('h1');
      scrollTo(0, 0);
    }
    (panel.querySelector('h2') ?? focus ?? main).focus({ preventScroll: Boolean(open) });
    shownView = link(view, parameters);
    shownName = open;
  };
}

function shortcuts(event) {
  const typing = event.target.matches('input:not([type=checkbox]), select');
  if (typing || event.ctrlKey || event.metaKey || event.altKey || document.querySelector('dialog')) return;
  if (event.key === 'Escape' && current().open) go(beside());
  if (event.key === '/') {
    event.preventDefault();
    [...document.querySelectorAll('input[name=words]')].find((input) => input.offsetParent)?.focus();
  }
}

startTheme();
start();
