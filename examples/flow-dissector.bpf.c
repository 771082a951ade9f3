// A flow dissector to which an IPv4 flow is a pair of hosts, whatever the ports. Whatever spreads
// packets by flow hash (RPS, fair queueing, packet fanout) then keeps two hosts' traffic together.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

SEC("flow_dissector")
int by_hosts(struct __sk_buff *skb)
{
	struct bpf_flow_keys *keys = skb->flow_keys;
	struct iphdr ip;

	// The kernel's own dissector takes the rest.
	if (keys->n_proto != bpf_htons(ETH_P_IP))
		return BPF_FLOW_DISSECTOR_CONTINUE;
	if (bpf_skb_load_bytes(skb, keys->nhoff, &ip, sizeof(ip)))
		return BPF_DROP;

	keys->addr_proto = ETH_P_IP;
	keys->ipv4_src = ip.saddr;
	keys->ipv4_dst = ip.daddr;
	keys->ip_proto = ip.protocol;
	keys->thoff = keys->nhoff + ip.ihl * 4;
	return BPF_OK;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
