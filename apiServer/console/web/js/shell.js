// The frame around the views: navigation, the search box, health and who is signed in.
import { fill, form, h } from './dom.js';
import { bytes } from './format.js';
import { icon } from './icons.js';
import { shown } from './names.js';
import { HEALTH, spaceBar, watch } from './report.js';
import { go, link } from './route.js';
import { identity, isAdmin, prefixes } from './session.js';
import { switchTheme } from './theme.js';
import { iconButton } from './widgets.js';

/** Returns the frame, and its parts that the router fills. */
export function shell(signOut, signal) {
  const main = h('main', { tabindex: -1 });
  const panel = h('div.beside');
  const reads = prefixes('Read').length > 0;
  const tabs = [
    ['files', 'Files', 'folder'],
    reads && ['search', 'Search', 'search'],
    reads && ['deleted', 'Deleted', 'trash'],
    isAdmin() && ['cluster', 'Cluster', 'servers'],
  ].filter(Boolean).map(([view, label, iconName]) => h('a', { href: link(view), 'data-view': view }, icon(iconName), label));

  const element = h('div.shell',
    h('button.button.skip', { onclick: () => main.focus() }, 'Skip to content'),
    h('a.brand', { href: link('files') }, h('img', { src: 'logo.svg', alt: '' }), 'Hexad'),
    h('div.side', h('nav', { 'aria-label': 'Views' }, tabs), isAdmin() && pulse(signal), h('small.release', `Hexad ${identity.Release}`)),
    h('header.top',
      reads && searchBox(),
      h('div.account',
        identity.Authentication
          ? h('span.who', icon('key'), h('span.clipped', shown(identity.ID)))
          : h('span.who', { title: 'Start the server with ADMIN_KEY to ask for keys.' }, 'Authentication off'),
        iconButton('Switch between light and dark', 'theme', switchTheme),
        identity.Authentication && iconButton('Sign out', 'leave', signOut))),
    h('div.stage', main, panel));

  const markView = (view) => {
    element.dataset.view = view;
    for (const tab of tabs) tab.setAttribute('aria-current', tab.dataset.view === view ? 'page' : 'false');
  };
  return { element, main, panel, markView };
}

function searchBox() {
  const box = form('form.quick-search', ({ words }) => {
    go(link('search', { words }));
    box.reset();
  }, { role: 'search' },
  icon('search'),
  h('input', { name: 'words', type: 'search', placeholder: 'Search the store', 'aria-label': 'Search the store', autocomplete: 'off' }),
  h('kbd', { 'aria-hidden': 'true' }, '/'));
  return box;
}

/** The cluster's health and space, at a glance. */
function pulse(signal) {
  const element = h('a.pulse', { href: link('cluster'), hidden: true });
  watch(({ report, error }) => {
    element.hidden = false;
    if (error) {
      fill(element, h('strong.verdict', 'Health unknown'));
      return;
    }
    fill(element,
      h(`strong.verdict.${report.health}`, icon(report.health === 'ok' ? 'healthy' : 'warning'), HEALTH[report.health]),
      spaceBar(report.space),
      h('small', `${bytes(report.space.free)} free of ${bytes(report.space.capacity)}`));
  }, signal);
  return element;
}
