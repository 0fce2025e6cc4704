// Small pieces that several views share.
import { h } from './dom.js';
import { icon } from './icons.js';

/** style is a list of classes, as in ".primary". */
export const button = (label, iconName, onclick, style = '') =>
  h(`button.button${style}`, { type: 'button', title: style.includes('.collapsible') && label, onclick }, iconName && icon(iconName), h('span', label));

export const iconButton = (label, iconName, onclick, key) =>
  h('button.icon-button', { type: 'button', title: label, 'aria-label': label, 'data-key': key, onclick }, icon(iconName));

/** tone is "ok", "warning", "critical", "accent" or "neutral". */
export const badge = (text, tone = 'neutral') => h(`span.badge.${tone}`, text);

export const field = (label, control) => h('label.field', h('span', label), control);

export const choice = (name, options, chosen) =>
  h('select', { name }, options.map(([value, label]) => h('option', { value, selected: value === chosen }, label)));

/** A bar that is full at 1. */
export const meter = (fraction, label) => h('progress.accent', { max: 1, value: fraction || 0, 'aria-label': label });

/** A bar of several parts, each a pair of a tone and a fraction of the whole. */
export const shares = (label, parts) => h('div.shares', { role: 'img', title: label, 'aria-label': label }, parts.map(([tone, fraction]) => {
  const part = h(`span.${tone}`, { hidden: !(fraction > 0) });
  part.style.width = `${(fraction * 100).toFixed(1)}%`;
  return part;
}));

/** Pairs of term and value, apart from those without a value. */
export const facts = (pairs) => h('dl.facts', pairs.filter(([, value]) => value).map(([term, value]) => [h('dt', term), h('dd', value)]));

export const empty = (iconName, title, ...more) => h('div.empty', h('div.emblem', icon(iconName)), h('h2', title), more);

export const warning = (tone, ...text) => h(`div.callout.${tone}`, icon('warning'), h('div', text));

export const failure = (error, retry) =>
  h('div.callout.critical', { role: 'alert' }, icon('warning'), h('div', error.message), retry && button('Try again', null, retry));

export const loading = () => h('div.loading', { role: 'progressbar', 'aria-label': 'Loading' });

async function copy(text, element) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // There is no clipboard API over plain HTTP.
    getSelection().selectAllChildren(element);
    return document.execCommand('copy');
  }
}

/** Text with a button that copies it. */
export function copyable(text, label) {
  const code = h('code', text);
  const copier = iconButton(`Copy ${label}`, 'copy', async () => {
    if (!(await copy(text, code))) return;
    copier.replaceChildren(icon('check'));
    setTimeout(() => copier.replaceChildren(icon('copy')), 1500);
  });
  return h('div.copyable', code, copier);
}
