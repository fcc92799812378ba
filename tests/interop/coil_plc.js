// A PLC on modbus-serial that takes functions 5 and 6 alone, laid out as coil_plc.toml says.
// Usage: node coil_plc.js PORT

import modbus from "modbus-serial";

import { frequencyHz, plant, report } from "./plant.js";

const NO_SUCH_FUNCTION = { modbusErrorCode: 1 };
const NO_SUCH_ADDRESS = { modbusErrorCode: 2 };
const port = Number(process.argv[2]);
const coils = [true, false];
const functions = new Set();
let connections = 0;

function at(values, address) {
  if (values[address] === undefined) throw NO_SUCH_ADDRESS;
  return values[address];
}

function refuse() {
  throw NO_SUCH_FUNCTION;
}

const vector = {
  getInputRegister: (address) => at([Math.round(frequencyHz() * 1000), Math.round(plant.setpointMw * 1000), 3], address),
  getHoldingRegister: (address) => at([Math.round(plant.setpointMw * 1000)], address),
  getCoil: (address) => at(coils, address),
  setRegister(address, value) {
    at([0], address);
    [plant.setpointMw, plant.writes] = [value / 1000, plant.writes + 1];
  },
  setCoil(address, value) {
    at(coils, address);
    if (address === 1 && value !== coils[1]) plant.heartbeat++;
    coils[address] = value;
    if (address === 0) plant.commanded = value;
  },
  setRegisterArray: refuse,
  setCoilArray: refuse,
};

const server = new modbus.ServerTCP(vector, { host: "127.0.0.1", port, unitID: 1 });
server._server.on("connection", (socket) => {
  connections++;
  socket.on("data", (frame) => functions.add(frame[7]));
});
server.on("initialized", () => report(port, () => ({ connections, functions: [...functions].sort() })));
