// Reads pcap and pcapng captures.

export { type CapturedPacket, type ReadSome, readCapture } from "./capture";
export type { PacketSummary } from "./observer/event";
export { type CommentedPacket, PcapngWriter } from "./pcapng-writer";
