// A PLC on modbus-serial, laid out as modbus_plc.toml says. Usage: node modbus_plc.js PORT

import modbus from "modbus-serial";

import { frequencyHz, plant, plantHeartbeat, report } from "./plant.js";

const NO_SUCH_ADDRESS = { modbusErrorCode: 2 };
const port = Number(process.argv[2]);
let connections = 0;

function lowWordFirst(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeFloatBE(value);
  return [bytes.readUInt16BE(2), bytes.readUInt16BE(0)];
}

function at(registers, first, address) {
  if (registers[address - first] === undefined) throw NO_SUCH_ADDRESS;
  return registers[address - first];
}

const vector = {
  getInputRegister: (address) =>
    at([...lowWordFirst(frequencyHz()), Math.round(plant.setpointMw * 1000), 40, plantHeartbeat()], 1000, address),
  getCoil: (address) => at([true], 8, address),
  getHoldingRegister: (address) =>
    at([Math.round(plant.setpointMw * 1000), plant.commanded ?? 12, plant.heartbeat], 2000, address),
  setRegister(address, value) {
    if (address === 2000) [plant.setpointMw, plant.writes] = [(value / 100) * 0.1, plant.writes + 1];
    else if (address === 2001) plant.commanded = value;
    else if (address === 2002) plant.heartbeat = value;
    else throw NO_SUCH_ADDRESS;
  },
};

const server = new modbus.ServerTCP(vector, { host: "127.0.0.1", port, unitID: 17 });
server._server.on("connection", () => connections++);
server.on("initialized", () => report(port, () => ({ connections })));
