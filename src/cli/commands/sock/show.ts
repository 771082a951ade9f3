import { definedMembers } from "../../../base";
import { listSockets, type SocketReference } from "../../../link";
import type { TypedBytes } from "../../../machine";
import { BpfMap } from "../../../map";
import { Resources } from "../../../sys";
import type { JsonValue } from "../../../text";
import { command } from "../../command";
import { reword } from "../../reword";
import { mapSelector } from "../map/selector";
import { listingFailure, showSelector } from "../shared/selector";
import { chosenIds, withChoice } from "../shared/snapshot";
import { formattingDecoder, socketView } from "./view";

export default command({
  summary: "List the sockets that maps refer to, and kTLS sockets",
  description: `Each socket is shown under its cookie, with its addresses and state, the keys under which
sockmaps, sockhashes and reuseport arrays hold it, its sk_storage values, and its kTLS version,
cipher and mode. With MAP, only that map's sockets are listed.

Sockets of other network namespaces show only their cookie. A map with 4-byte values does not
reveal its sockets, and gets one record that says so. So does an sk_storage map where the kernel
refuses a BPF iterator, without which at most TCP sockets are found.`,
  example: "sock show name sockets",
  args: { map: showSelector(withChoice(mapSelector("read"))) },
  run({ map: selector }, { out }) {
    using opened = new Resources();
    const maps = selector?.readEach((map) => opened.add(new BpfMap(map.fd.duplicate())));
    const sockets = reword(listingFailure(), () =>
      listSockets({ maps, decoder: formattingDecoder }),
    );
    reword("can't list sockets", () => out.list(socketView, sockets));
  },
  fromSnapshot({ map }, { out }, snapshot) {
    snapshot.requireListing("sock show");
    const ids = map && chosenIds(snapshot, "map", map.choice);
    const btfIds = new Map(snapshot.listings.maps.map(({ id, btf_id = 0 }) => [id, btf_id]));
    const formatted = ({ id, value }: SocketReference<TypedBytes>): JsonValue | undefined =>
      value && "bytes" in value
        ? formattingDecoder({ btf: snapshot.btf(btfIds.get(id) ?? 0), value: value.type })(
            Buffer.from(value.bytes, "hex"),
          )
        : value;
    const sockets = snapshot.listings.sockets.flatMap((socket) => {
      const maps = socket.maps
        .filter(({ id }) => ids?.includes(id) ?? true)
        .map((it) => definedMembers({ ...it, value: formatted(it) }) as SocketReference<JsonValue>);
      return ids && maps.length === 0 ? [] : { ...socket, maps };
    });
    out.list(socketView, sockets);
  },
});
