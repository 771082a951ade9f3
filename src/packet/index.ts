// Reads pcap and pcapng captures.

export { type CapturedPacket, type ReadSome, readCapture } from "./capture";
