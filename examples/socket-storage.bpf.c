// Counts what each socket of a cgroup sends. The counters live in the socket, and go with it.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#define ALLOW 1

struct usage {
	__u64 packets;
	__u64 bytes; // From the IP header on.
};

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct usage);
} sent SEC(".maps");

SEC("cgroup_skb/egress")
int count_sent(struct __sk_buff *skb)
{
	struct bpf_sock *sk = skb->sk;

	// A connection that is still being set up has no full socket, and so no storage.
	if (!sk || !(sk = bpf_sk_fullsock(sk)))
		return ALLOW;

	struct usage *usage = bpf_sk_storage_get(&sent, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);

	if (usage) {
		__sync_fetch_and_add(&usage->packets, 1);
		__sync_fetch_and_add(&usage->bytes, skb->len);
	}
	return ALLOW;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
