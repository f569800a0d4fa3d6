// Loaded into the suite's server, which gives no address to listen on and so would take them all.
import { Server } from "node:http";

const { listen } = Server.prototype;
Server.prototype.listen = function (port, _address, ...rest) {
  return listen.call(this, port, "127.0.0.1", ...rest);
};
