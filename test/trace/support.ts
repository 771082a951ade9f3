import { line } from "../maps/support";

export const ON_LO = "attach report dev lo xdpgeneric";

/** One packet each, to a port that is open, so that nothing answers. */
export const send = (count) => [
  "--",
  "python3",
  "-c",
  `
import socket
s = socket.socket(type=socket.SOCK_DGRAM); s.bind(("127.0.0.1", 0))
for _ in range(${count}): s.sendto(b"hello", s.getsockname())`,
];

/** The words that run an object's XDP program `report` on some packets. */
export const onPackets = (object, count, words = "") => [
  ...line(`trace ${object} ${ON_LO} ${words}`.trim()),
  ...send(count),
];
