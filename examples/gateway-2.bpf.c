// The second version of gateway.bpf.c. A connection has wider counters in another order, and the
// time of its last packet.
#define VERSION 2
#include "gateway.bpf.c"
