// Sorts UDP packets by destination port as they arrive at a device.
//
// Port 9 is dropped, and port 7 leaves through the device in `exits`. Port 8000 goes to the program
// in `release`, which hands it to the blue server or the green one, and can be swapped at any time.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define REDIRECTED_PORT 7
#define DROPPED_PORT 9
#define SERVICE_PORT 8000
#define BLUE_PORT 8001
#define GREEN_PORT 8002

struct headers {
	struct ethhdr eth;
	struct iphdr ip;
	struct udphdr udp;
} __attribute__((packed));

struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} exits SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} release SEC(".maps");

// NULL unless the packet is UDP over IPv4 without options.
static __always_inline struct headers *udp_packet(struct xdp_md *ctx)
{
	struct headers *packet = (void *)(long)ctx->data;

	if ((void *)(packet + 1) > (void *)(long)ctx->data_end ||
	    packet->eth.h_proto != bpf_htons(ETH_P_IP) ||
	    packet->ip.ihl * 4 != sizeof(packet->ip) || packet->ip.protocol != IPPROTO_UDP)
		return NULL;
	return packet;
}

SEC("xdp")
int sort(struct xdp_md *ctx)
{
	struct headers *packet = udp_packet(ctx);

	switch (packet ? bpf_ntohs(packet->udp.dest) : 0) {
	case DROPPED_PORT:
		return XDP_DROP;
	case REDIRECTED_PORT:
		return bpf_redirect_map(&exits, 0, XDP_PASS);
	case SERVICE_PORT:
		// This returns only if the slot is empty.
		bpf_tail_call(ctx, &release, 0);
	}
	return XDP_PASS;
}

static __always_inline int send_to(struct xdp_md *ctx, __u16 port)
{
	struct headers *packet = udp_packet(ctx);

	if (packet) {
		packet->udp.dest = bpf_htons(port);
		// Over IPv4, 0 means that there is no checksum.
		packet->udp.check = 0;
	}
	return XDP_PASS;
}

SEC("xdp")
int blue(struct xdp_md *ctx)
{
	return send_to(ctx, BLUE_PORT);
}

SEC("xdp")
int green(struct xdp_md *ctx)
{
	return send_to(ctx, GREEN_PORT);
}

// A veth takes redirected packets only while it has an XDP program of its own.
SEC("xdp")
int pass(struct xdp_md *ctx)
{
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
