import { refersToSockets, SocketFinder } from "../../../link/socket/query";
import type { BpfMap } from "../../../map/map";
import { command } from "../../command";
import { attempt } from "../../errors";
import { MAPS, mapSelector } from "../map/selector";
import { listAll, showSelector } from "../shared/selector";
import { SocketDescriber, type SocketRecord, socketView } from "./view";

export default command({
  summary: "List the sockets that maps refer to, and kTLS sockets",
  description: `Each socket is shown under its cookie, with its addresses and state, the keys under which
sockmaps, sockhashes and reuseport arrays hold it, its sk_storage values, and its kTLS version,
cipher and mode. With MAP, only that map's sockets are listed.

Sockets of other network namespaces show only their cookie. A map with 4-byte values does not
reveal its sockets, and gets one record that says so. So does an sk_storage map where the kernel
refuses a BPF iterator, without which at most TCP sockets are found.`,
  args: { map: showSelector(mapSelector("read")) },
  run({ map: selector }, { host, out }) {
    const search = new SocketFinder(host);
    const describer = new SocketDescriber(host);
    const add = (map: BpfMap): void => {
      search.add(map);
      describer.learn(map);
    };
    if (selector) selector.readEach(add);
    else for (const map of listAll(MAPS)) if (refersToSockets(map)) add(map);

    function* records(): Generator<SocketRecord> {
      for (const socket of search.sockets({ withTls: !selector })) yield describer.socket(socket);
      for (const [mapId, why] of search.gaps) yield describer.hiddenSockets(mapId, why);
    }
    attempt("can't list sockets", () => out.list(socketView, records()));
  },
});
