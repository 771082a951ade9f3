// Moves messages between TCP sockets inside the kernel. A message is one byte that gives the length
// of its text, and then the text. One whose text starts with '!' is dropped.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#define DESTINATION 1

struct header {
	__u8 length;
	char first;
};

// What arrives at a socket of this map leaves through the one in slot 1.
struct {
	__uint(type, BPF_MAP_TYPE_SOCKMAP);
	__uint(max_entries, 2);
	__type(key, __u32);
	__type(value, __u64);
} proxied SEC(".maps");

// What is written to a socket of this map can be read from the one in slot 1.
struct {
	__uint(type, BPF_MAP_TYPE_SOCKMAP);
	__uint(max_entries, 2);
	__type(key, __u32);
	__type(value, __u64);
} shortcut SEC(".maps");

// Tells the kernel how many bytes to collect before it asks for a verdict. 0 means "not known yet".
SEC("sk_skb/stream_parser")
int measure(struct __sk_buff *skb)
{
	__u8 length;

	return bpf_skb_load_bytes(skb, 0, &length, sizeof(length)) ? 0 : sizeof(length) + length;
}

SEC("sk_skb/stream_verdict")
int forward(struct __sk_buff *skb)
{
	struct header header;

	if (bpf_skb_load_bytes(skb, 0, &header, sizeof(header)) || header.first == '!')
		return SK_DROP;
	return bpf_sk_redirect_map(skb, &proxied, DESTINATION, 0);
}

// After a drop, the kernel may refuse the socket's later writes without asking again.
SEC("sk_msg")
int deliver(struct sk_msg_md *msg)
{
	struct header *header = msg->data;

	if ((void *)(header + 1) > msg->data_end || header->first == '!')
		return SK_DROP;
	return bpf_msg_redirect_map(msg, &shortcut, DESTINATION, BPF_F_INGRESS);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
