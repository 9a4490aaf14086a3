// Requests to the server.

const SILENCE_MS = 3000;

export async function get(name, query) {
  const response = await fetch(`api/${name}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(SILENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

// Gives null if there was no answer. A refusal's words come with the next frame, to every tab.
export function post(name, body = {}, query = {}) {
  return fetch(`api/${name}?${new URLSearchParams(query)}`, { method: "POST", body: JSON.stringify(body), keepalive: true })
    .then((response) => response.json()).catch(() => null);
}

// A setting that the server keeps for all tabs, and that this one may change.
export class Shared {
  constructor(name) {
    Object.assign(this, { name, changes: 0, unsent: null, sending: false });
  }

  // One request at a time, so that the last one stands.
  async send(value) {
    this.unsent = value;
    if (this.sending) return;
    this.sending = true;
    while (this.unsent) {
      const body = this.unsent;
      this.unsent = null;
      await post(this.name, body);
    }
    this.sending = false;
    this.changes += 1;
  }

  // Call it before asking for a frame. The result tells whether that frame knows this tab's changes.
  watch() {
    const { changes } = this;
    return () => !this.sending && this.changes === changes;
  }
}
