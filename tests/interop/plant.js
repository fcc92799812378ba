// The plant behind both servers: it follows its setpoint at once, on a grid that stays near 49.7 Hz.

export const plant = { setpointMw: 6, state: 3, commanded: null, heartbeat: 0, writes: 0 };

const tenths = () => Math.floor(performance.now() / 100);
export const frequencyHz = () => 49.7 + (tenths() % 2) / 1000;
export const plantHeartbeat = () => tenths() % 30000;

// One JSON line when ready, and one more for each line that the test sends.
export function report(port, more = () => ({})) {
  const tell = () => console.log(JSON.stringify({ port, ...plant, ...more() }));
  process.stdin.on("data", tell).on("end", () => process.exit());
  tell();
}
