// A PLC on node-opcua that takes Basic256Sha256 with SignAndEncrypt alone, from one certificate and one user.
// Its channels last 4 s. Usage: node opcua_plc.js PORT FOLDER CLIENT_CERTIFICATE, with PLC_PASSWORD set.

import { readFileSync } from "node:fs";

import * as ua from "node-opcua";

import { frequencyHz, plant, plantHeartbeat, report } from "./plant.js";

const [port, folder, clientCertificate] = process.argv.slice(2);
const manager = (name) => new ua.OPCUACertificateManager({ rootFolder: `${folder}/${name}` });
const trust = manager("pki");
await trust.initialize();
await trust.trustCertificate(readFileSync(clientCertificate));

const server = new ua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: Number(port),
  securityPolicies: [ua.SecurityPolicy.Basic256Sha256],
  securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
  allowAnonymous: false,
  userManager: { isValidUser: (user, password) => user === "fcr" && password === process.env.PLC_PASSWORD },
  serverCertificateManager: trust,
  userCertificateManager: manager("users"),
  defaultSecureTokenLifetime: 4000,
});
await server.initialize();

const space = server.engine.addressSpace;
const namespace = space.registerNamespace("urn:interop:plc");
const block = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "FCR" });

function tag(name, dataType, get, set) {
  const value = { get: () => new ua.Variant({ dataType, value: get() }) };
  if (set) value.set = (variant) => (set(variant.value), ua.StatusCodes.Good);
  const nodeId = `s="FCR"."${name}"`;
  namespace.addVariable({ componentOf: block, browseName: name, nodeId, dataType, value, minimumSamplingInterval: 10 });
}

tag("Frequency", "Double", frequencyHz);
tag("Power", "Float", () => plant.setpointMw * 1000);
tag("State", "Int16", () => plant.state);
tag("Remote", "Boolean", () => true);
tag("PlantBeat", "Int16", plantHeartbeat);
tag("Setpoint", "Float", () => plant.setpointMw, (mw) => ([plant.setpointMw, plant.writes] = [mw, plant.writes + 1]));
tag("Command", "Byte", () => plant.commanded ?? 3, (code) => (plant.commanded = code));
tag("Beat", "Int32", () => plant.heartbeat, (beat) => (plant.heartbeat = beat));

await server.start();
let [connections, renewals] = [0, 0];
server.on("newChannel", (channel) => {
  connections++;
  channel.on("openSecureChannelRequest", ({ requestType }) => {
    if (requestType === ua.SecurityTokenRequestType.Renew) renewals++;
  });
});
report(Number(port), () => ({
  connections,
  renewals,
  sessions: server.currentSessionCount,
  certificate: server.certificateFile,
}));
