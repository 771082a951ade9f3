/* Makes one kind of call COUNT times with libbpf:  update|lookup|element|run PIN COUNT */
#include <stdlib.h>
#include <string.h>

#include <bpf/bpf.h>

int main(int argc, char **argv)
{
	char kind = argv[1][0], value[24] = {}, packet[64] = {}, out[256];
	int fd = bpf_obj_get(argv[2]), failed = fd < 0;

	for (unsigned i = 0, count = atoi(argv[3]); i < count; i++) {
		unsigned key[4] = { 0x0a000000 + i % 1000, 0xc0a80001, 443 << 16 | 32768 + i % 1000, 6 }, index = i % 1000;
		LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = packet, .data_size_in = sizeof(packet),
			    .data_out = out, .data_size_out = sizeof(out));

		if (kind == 'u')
			failed |= bpf_map_update_elem(fd, key, value, BPF_ANY);
		else if (kind == 'r')
			failed |= bpf_prog_test_run_opts(fd, &run);
		else
			failed |= bpf_map_lookup_elem(fd, kind == 'e' ? &index : key, value);
	}
	return failed != 0;
}
