// The worker's routes, with the token and with reconnection.

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function request(route, query, signal) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  let response;
  try {
    response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { headers, signal });
  } catch {
    throw new ApiError(0, "The worker does not answer");
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new ApiError(response.status, body.error ?? response.statusText);
}

export async function get(route, query = {}) {
  return (await request(route, query, AbortSignal.timeout(15_000))).json();
}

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
export async function follow(query, after, stop, { onEvents, onTrimmed, onLive }) {
  const unseen = unseenAfter(after);
  while (!stop.aborted) {
    const silence = new AbortController();
    let watchdog = setTimeout(() => silence.abort(), 15_000);
    try {
      const signal = AbortSignal.any([stop, silence.signal]);
      const response = await request("stream", { ...query, after, rewind: 1 }, signal);
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      let rest = "";
      for (let part = await reader.read(); !part.done && !stop.aborted; part = await reader.read()) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => silence.abort(), 15_000);
        const messages = (rest + part.value).split("\n\n");
        rest = messages.pop();
        const events = [];
        for (const message of messages) {
          const fields = Object.fromEntries(message.split("\n").map((line) => line.split(/: (.*)/s, 2)));
          if (fields.event === "trimmed") onTrimmed();
          else if (fields.data && unseen(fields.id)) events.push(JSON.parse(fields.data));
          after = fields.id ?? after;
        }
        onLive(true);
        if (events.length) onEvents(events);
      }
    } catch {
      // Whatever broke the line, the remedy is the same.
    }
    clearTimeout(watchdog);
    if (!stop.aborted) onLive(false);
    await pause(1000);
  }
}
