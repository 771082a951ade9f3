// Four programs that record the order in which they run.
//
// Each appends its digit to the entry of `runs` for a UDP packet's destination port, so the value
// 3412 means that p3, p4, p1 and p2 saw the packet, in that order.
#include <linux/bpf.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define ALLOW 1

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 65536);
	__type(key, __u16);
	__type(value, __u64);
} runs SEC(".maps");

static __always_inline int record(struct __sk_buff *skb, __u64 digit)
{
	/* Without CAP_PERFMON, newer verifiers do not count on the helper to fill these. */
	struct udphdr udp = {};
	struct iphdr ip = {};

	if (bpf_skb_load_bytes(skb, 0, &ip, sizeof(ip)) || ip.version != 4 ||
	    ip.protocol != IPPROTO_UDP || bpf_skb_load_bytes(skb, ip.ihl * 4, &udp, sizeof(udp)))
		return ALLOW;

	__u16 port = bpf_ntohs(udp.dest);
	__u64 *digits = bpf_map_lookup_elem(&runs, &port);

	if (digits)
		*digits = *digits * 10 + digit;
	else
		bpf_map_update_elem(&runs, &port, &digit, BPF_NOEXIST);
	return ALLOW;
}

SEC("cgroup_skb/egress")
int p1(struct __sk_buff *skb)
{
	return record(skb, 1);
}

SEC("cgroup_skb/egress")
int p2(struct __sk_buff *skb)
{
	return record(skb, 2);
}

SEC("cgroup_skb/egress")
int p3(struct __sk_buff *skb)
{
	return record(skb, 3);
}

SEC("cgroup_skb/egress")
int p4(struct __sk_buff *skb)
{
	return record(skb, 4);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
