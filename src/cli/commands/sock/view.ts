import { valueFormatter } from "../../../btf";
import type { SocketDescription, SocketReference } from "../../../link";
import type { MapTypes } from "../../../map";
import type { Endpoint, TlsInfo } from "../../../sys";
import { collectText, type JsonValue, JsonWriter, printable } from "../../../text";
import type { View } from "../../output/view";

/** Prints typed values as a dump does, not as the library decodes them. */
export function formattingDecoder({
  btf,
  value,
}: Pick<MapTypes, "btf" | "value">): (bytes: Buffer) => JsonValue {
  const format = valueFormatter(btf, value);
  return (bytes) => (json) => format(json, bytes);
}

export const socketView: View<SocketDescription<JsonValue>> = {
  plain(it) {
    let heading = `${it.cookie ?? "?"}: ${it.unknown ?? `${protocolText(it)}  ${it.state}`}`;
    if (it.local) heading += `  ${endpointText(it.local)}`;
    if (it.remote) heading += ` -> ${endpointText(it.remote)}`;
    if (it.inode) heading += `  inode ${it.inode}`;
    if (it.uid !== undefined) heading += `  uid ${it.uid}`;
    const details = [...(it.tls ? [`tls ${tlsText(it.tls)}`] : []), ...it.maps.map(referenceText)];
    return `${[heading, ...details].map(printable).join("\n\t")}\n`;
  },
  columns: [
    { title: "COOKIE", cell: (it) => it.cookie },
    { title: "PROTOCOL", cell: protocolText },
    { title: "STATE", cell: (it) => it.state ?? it.unknown },
    { title: "LOCAL", cell: (it) => it.local && endpointText(it.local) },
    { title: "REMOTE", cell: (it) => it.remote && endpointText(it.remote) },
    { title: "TLS", cell: (it) => it.tls && tlsText(it.tls) },
    { title: "MAPS", cell: (it) => it.maps.map(referenceText).join("; ") },
  ],
};

function protocolText({ family, protocol }: SocketDescription<JsonValue>): string | undefined {
  return family === "unix" ? `unix_${protocol}` : protocol;
}

function endpointText({ address, port }: Endpoint): string {
  if (port === undefined) return address;
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

function tlsText({ version, cipher, tx, rx }: TlsInfo): string {
  return [version, cipher, `tx ${tx}`, `rx ${rx}`].filter(Boolean).join("  ");
}

function oneLine(value: JsonValue): string {
  if (Array.isArray(value)) return value.join(" ").replaceAll("0x", "");
  return collectText((out) => new JsonWriter(out, false).value(value));
}

function referenceText({ id, type, name, key, value }: SocketReference<JsonValue>): string {
  let text = `${type} ${id}`;
  if (name) text += `  name ${name}`;
  if (key !== undefined) text += `  key ${oneLine(key)}`;
  return value === undefined ? text : `${text}  value ${oneLine(value)}`;
}
