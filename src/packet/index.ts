// Reads pcap and pcapng captures.

export { type CapturedPacket, type ReadSome, readCapture } from "./capture";
export type { PacketSummary } from "./observer/event";
export { encodePcap, pcapHeader, pcapRecord } from "./pcap-writer";
export { type CommentedPacket, PcapngWriter } from "./pcapng-writer";
