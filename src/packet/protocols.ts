/** The numbers of what IP carries, by name. */
export const IP_PROTOCOLS: Readonly<Record<string, number>> = {
  icmp: 1,
  igmp: 2,
  ipip: 4,
  tcp: 6,
  udp: 17,
  ip6in4: 41,
  gre: 47,
  esp: 50,
  ah: 51,
  icmpv6: 58,
  ospf: 89,
  vrrp: 112,
  sctp: 132,
  udplite: 136,
};

/** The numbers of what Ethernet carries, by name. */
export const ETHER_TYPES = {
  ipv4: 0x0800,
  arp: 0x0806,
  ipv6: 0x86dd,
  mpls: 0x8847,
  lldp: 0x88cc,
} as const;

/** `tcp`; or for a packet that is not IP, `arp`. What has no name gets its number. */
export function protocolName(etherType: number, ipProtocol: number | undefined): string {
  const [table, number] =
    ipProtocol === undefined ? [ETHER_TYPES, etherType] : [IP_PROTOCOLS, ipProtocol];
  const [name] = Object.entries(table).find(([, value]) => value === number) ?? [];
  return (
    name ??
    (ipProtocol === undefined ? `0x${etherType.toString(16).padStart(4, "0")}` : `${ipProtocol}`)
  );
}
