// The worker's routes, with the token and with reconnection.

const PATIENCE_MS = 15_000;
const NO_ANSWER = "The worker does not answer";

class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const unanswered = () => Promise.reject(new ApiError(0, NO_ANSWER));

async function request(route, query, options) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { ...options, headers }).catch(unanswered);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new ApiError(response.status, body.error ?? response.statusText);
}

export async function get(route, query = {}) {
  return (await request(route, query, { signal: AbortSignal.timeout(PATIENCE_MS) })).json().catch(unanswered);
}

/** A POST has its values in its body, and a DELETE in its address. */
export async function send(method, route, values) {
  const body = method === "POST" && { body: JSON.stringify(values), headers: { "Content-Type": "application/json" } };
  return (await request(route, body ? {} : values, { method, ...body, signal: AbortSignal.timeout(PATIENCE_MS) })).json().catch(unanswered);
}

/** For the chart library, which is too large for the rest of the page to wait for. */
export const loadScript = (src) => new Promise((onload, reject) => {
  document.head.append(el("script", { src, onload, onerror: () => reject(new ApiError(0, NO_ANSWER)) }));
});

const MOST_REMEMBERED = 100_000;

/** Passes each place after `start` once, though a Redis failover makes the stream go back. */
function unseenAfter(start) {
  const order = (place) => place.split("-").map((part) => part.padStart(20, "0")).join("");
  const seen = new Set();
  return (place) => {
    if (seen.has(place) || order(place) <= order(start)) return false;
    seen.add(place);
    if (seen.size > MOST_REMEMBERED) seen.delete(seen.values().next().value);
    return true;
  };
}

/**
 * Follows the event stream from `after` until `stop` aborts, resuming from the last id seen.
 * EventSource would do this, but it can neither send a token nor notice a silent line.
 */
export async function follow(after, stop, onEvents) {
  const unseen = unseenAfter(after);
  while (!stop.aborted) {
    const silence = new AbortController();
    let watchdog = setTimeout(() => silence.abort(), PATIENCE_MS);
    try {
      const signal = AbortSignal.any([stop, silence.signal]);
      const response = await request("stream", { after, rewind: 1 }, { signal });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      let rest = "";
      for (let part = await reader.read(); !part.done && !stop.aborted; part = await reader.read()) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => silence.abort(), PATIENCE_MS);
        const messages = (rest + part.value).split("\n\n");
        rest = messages.pop();
        const events = [];
        for (const message of messages) {
          const fields = Object.fromEntries(message.split("\n").map((line) => line.split(/: (.*)/s, 2)));
          if (!fields.event && fields.data && unseen(fields.id)) events.push(JSON.parse(fields.data));
          after = fields.id ?? after;
        }
        if (events.length) onEvents(events);
      }
    } catch {
      // Whatever broke the line, the remedy is the same.
    }
    clearTimeout(watchdog);
    await pause(1000);
  }
}
