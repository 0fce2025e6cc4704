// The view of the whole cluster: health, space, savings, servers and upkeep.
import { fill, h, refill } from './dom.js';
import { bytes, count, number, percent, sentence, when } from './format.js';
import { icon } from './icons.js';
import { shown } from './names.js';
import { HEALTH, otherData, refresh, serversOf, spaceBar, watch } from './report.js';
import { isAdmin } from './session.js';
import { topology } from './topology.js';
import { pastPasses, runningPasses, upkeepButtons } from './upkeep.js';
import { badge, empty, failure, loading, shares, warning } from './widgets.js';

const refusal = () => h('section.card',
  empty('key', 'This needs an administrator’s key', h('p', 'Only a key with the admin right on the whole store can see its servers.')));

export function clusterView(_, signal) {
  const head = h('header.view-head', h('h1', { tabindex: -1 }, 'Cluster'));
  const parts = ['div.stack', 'div.figures', 'div.stack', 'div.stack', 'div.stack'].map((selector) => h(selector));
  const drawn = [];
  fill(parts[0], loading());
  if (isAdmin()) head.append(upkeepButtons());
  watch(({ report, error }) => {
    const contents = [
      [error && (error.status === 403 ? refusal() : failure(error, refresh)), report?.warnings.map((w) => warning(w.severity, shown(sentence(w.detail))))],
      ...(report ? [figures(report, error), runningPasses(report.upkeep), topology(report), pastPasses(report.upkeep)] : []),
    ];
    // What has not changed is left alone, so that text in it can be selected.
    contents.forEach((content, i) => {
      const fresh = h('div', content);
      if (fresh.isEqualNode(drawn[i] ?? null)) return;
      drawn[i] = fresh.cloneNode(true);
      refill(parts[i], [...fresh.childNodes]);
    });
  }, signal, true);
  return { title: 'Cluster', content: [head, parts] };
}

const figure = (title, value, ...more) => h('section.card.figure', h('h2', title), h('div.value', value), more);

function figures(report, stale) {
  const { space, census } = report;
  const uncounted = h('p.hint', 'Not counted yet. Each collection pass counts what is stored.');
  return [
    health(report, stale),
    figure('Space', [bytes(space.free), h('small', ` free of ${bytes(space.capacity)}`)],
      spaceBar(space),
      h('ul.legend.hint', h('li.data', `${bytes(space.stored)} in ${count(space.shards, 'shard')}`), h('li.other', `${bytes(otherData(space))} reserved or other data`)),
      report.journal?.stored > 0 && h('p.hint', `The journal takes at most ${bytes(report.journal.stored)}.`)),
    census
      ? figure('Objects', number(census.objects),
        h('p.hint', `${bytes(census.versionBytes)} in ${count(census.versions, 'version')}`), h('p.hint', 'Counted ', when(census.taken)))
      : figure('Objects', '–', uncounted),
    census ? savings(census) : figure('Saved', '–', uncounted.cloneNode(true)),
  ];
}

function health(report, stale) {
  const servers = serversOf(report);
  const survived = ['zone', 'rack', 'server'].find((level) => report.survives[level]);
  const verdict = stale ? h('span.verdict', 'Unknown') : h(`span.verdict.${report.health}`, icon(report.health === 'ok' ? 'healthy' : 'warning'), HEALTH[report.health]);
  const service = (name, { up }) => badge(`${name} ${up ? 'up' : 'down'}`, up ? 'ok' : 'critical');
  return figure('Health', verdict,
    h('div.badges', service('Catalog', report.catalog), service('Broker', report.broker), journalBadge(report.journal)),
    h('p.hint', `${servers.filter((server) => server.state === 'up').length} of ${count(servers.length, 'server')} up. `,
      survived ? `New data survives losing any ${survived}.` : 'New data would not survive losing a server.'));
}

// A server of the first release reports no journal.
function journalBadge(journal) {
  if (!journal?.state) return null;
  const element = badge(`Journal ${journal.state}`, journal.state === 'on' ? 'ok' : 'warning');
  element.title = journal.problem ? sentence(journal.problem) : 'Every acknowledged change survives the loss of the catalog.';
  return element;
}

function savings({ versionBytes, savedByDedupe, savedByCompression }) {
  const saved = Math.max(savedByDedupe + savedByCompression, 0);
  return figure('Saved', [bytes(saved), h('small', ` ${percent(saved / (versionBytes || 1))}`)],
    shares('Share of the bytes saved', [['data', savedByDedupe / versionBytes], ['parity', savedByCompression / versionBytes]]),
    h('ul.legend.hint',
      h('li.data', `${bytes(savedByDedupe)} by storing duplicates once`),
      h('li.parity', `${bytes(Math.max(savedByCompression, 0))} by compression`)));
}
