"""Sends frames on lo and writes entries through a pin until its input ends, and then says how many."""
import ctypes, json, os, platform, select, socket, struct, sys, time

BPF = {"x86_64": 321, "aarch64": 280}[platform.machine()]
UPDATE, DELETE, OBJ_GET = 2, 3, 7
libc = ctypes.CDLL(None)
pin = ctypes.create_string_buffer(sys.argv[1].encode())
FIRST, KEPT = 1000000, 20000


def bpf(command, layout, *fields):
    attr = ctypes.create_string_buffer(struct.pack(layout, *fields), 64)
    return libc.syscall(BPF, command, attr, 64)


def through_pin(command, key):
    fd = bpf(OBJ_GET, "Q", ctypes.addressof(pin))
    assert fd >= 0
    key, value = ctypes.c_uint32(key), ctypes.create_string_buffer(24)
    given = ctypes.addressof(value) if command == UPDATE else 0
    result = bpf(command, "IQQ", fd, ctypes.addressof(key), given)
    os.close(fd)
    return result


wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
wire.bind(("lo", 0))
sent, written, refused = 0, 0, 0
print("ready", flush=True)
while not select.select([sys.stdin], [], [], 0.004)[0]:
    for _ in range(40):
        wire.send(bytes(12) + b"\x88\xb5" + bytes(46))
        sent += 1
    refused += through_pin(UPDATE, FIRST + KEPT + written) != 0
    if written < KEPT:
        refused += through_pin(DELETE, FIRST + written) != 0
    written += 1
print(json.dumps({"sent": sent, "written": written, "refused": refused}))
