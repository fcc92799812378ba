// Fetches the page's parts again and again, and greys the page when they stop coming.
"use strict";

const PATIENCE_MS = 6000;
const shown = new Map();
let answeredMs = Date.now();
let problem = "";
let pageKey = "";

function show(parts) {
  pageKey = parts.key ?? pageKey;
  for (const [id, html] of Object.entries(parts.html)) {
    // Left alone while unchanged, so that a selection or a hovered link survives.
    if (shown.get(id) !== html) document.getElementById(id).innerHTML = html;
    shown.set(id, html);
  }
  for (const [id, plot] of Object.entries(parts.plots)) {
    Plotly.react(id, plot.data, plot.layout, { displayModeBar: false, responsive: true });
  }
}

async function ask(path, options = {}) {
  // A bare path would inherit a user and password from the address bar, which fetch refuses.
  const url = new URL(path, location.origin + location.pathname);
  const reply = await fetch(url, { signal: AbortSignal.timeout(60000), ...options });
  if (!reply.ok) throw new Error(await reply.text());
  return reply;
}

async function acknowledge(event) {
  const alarm = event.target.dataset.alarm;
  if (!alarm) return;
  const refusal = document.getElementById("refusal");
  try {
    const path = `page/acknowledge?alarm=${encodeURIComponent(alarm)}`;
    await ask(path, { method: "POST", headers: { "X-Page-Key": pageKey } });
    refusal.textContent = "";
  } catch (error) {
    refusal.textContent = `Not acknowledged: ${error.message}`;
  }
}

async function follow(path, pauseMs, onOutcome) {
  for (;;) {
    try {
      show(await (await ask(path)).json());
      onOutcome("");
    } catch (error) {
      onOutcome(error.message || "No answer.");
    }
    await new Promise((resume) => setTimeout(resume, pauseMs));
  }
}

function markSilence() {
  const silentMs = Date.now() - answeredMs;
  document.body.classList.toggle("silent", silentMs > PATIENCE_MS);
  document.getElementById("silence").textContent =
    `No news from h2fcr web for ${Math.round(silentMs / 1000)} s. What follows is stale. ${problem}`;
}

follow("page/quick", 1000, (failure) => {
  if (!failure) answeredMs = Date.now();
  problem = failure;
  markSilence();
});
// Auditing the day can fail while the live values still come.
follow("page/slow", 5000, (failure) => {
  for (const part of document.querySelectorAll(".slow")) part.classList.toggle("stale", !!failure);
  document.getElementById("unaudited").textContent = failure && `The hours, trends and events are stale. ${failure}`;
});
setInterval(markSilence, 1000);
document.getElementById("alarms").addEventListener("click", acknowledge);
