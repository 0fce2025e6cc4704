// The page that asks for an access key.
import { json } from './api.js';
import { fill, form, h } from './dom.js';
import { forgetKey, useKey } from './session.js';
import { failure, field } from './widgets.js';

/** A page with one card in its middle. */
export const gate = (...content) => h('main.gate', h('div.card', h('img', { src: 'logo.svg', alt: '' }), content));

/** Calls signedIn with the identity of a key that the server has accepted. */
export function signInPage(reason, signedIn) {
  const problem = h('div.stack', reason && failure({ message: reason }));
  const secret = h('input', { name: 'secret', type: 'password', required: true, autocomplete: 'current-password' });

  async function submit(fields) {
    useKey(fields.id.trim(), fields.secret);
    try {
      signedIn(await json('GET', '/whoami'));
    } catch (error) {
      forgetKey();
      fill(problem, failure(error.status === 401 ? { message: 'The key or its secret is wrong.' } : error));
      secret.select();
    }
  }

  return gate(
    h('h1', 'Sign in to Hexad'),
    form('form.stack', submit,
      field('Access key', h('input', { name: 'id', required: true, autocomplete: 'username', autocapitalize: 'off', spellcheck: 'false' })),
      field('Secret', secret),
      problem,
      h('button.button.primary', 'Sign in')),
    h('p.hint', 'The first key is the server’s ', h('code', 'ADMIN_KEY'), '.', h('br'), 'Yours is kept only until this tab is closed.'),
    !isSecureContext && h('p.hint', 'This connection is not encrypted, so others on the network could read the key.'));
}
