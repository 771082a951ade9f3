# Sends one frame of each kind out of devices: frames.py DEVICE[,DEVICE]... [TIMES [NAME]]
import socket
import struct
import sys


def ports(port):
    return struct.pack("!HHHH", 1000, port, 8, 0)


def ipv4(protocol, payload, options=b"", fragment=0):
    size = 20 + len(options)
    fields = (0x40 + size // 4, 0, size + len(payload), 0, fragment, 64, protocol, 0)
    addresses = socket.inet_aton("10.9.0.5") + socket.inet_aton("10.9.1.6")
    return b"\x08\x00" + struct.pack("!BBHHHBBH", *fields) + addresses + options + payload


def ipv6(protocol, payload):
    addresses = b"".join(socket.inet_pton(socket.AF_INET6, it) for it in ("fd00::5", "fd00:1::6"))
    return b"\x86\xdd" + struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + addresses + payload


FRAMES = {
    "udp": ipv4(17, ports(1)),
    "odd": ipv4(17, ports(2) + b"x"),
    "options": ipv4(6, ports(3) + bytes(12), options=bytes([1] * 8)),
    "fragment": ipv4(17, ports(4), fragment=100),
    "extension": ipv6(60, bytes([17, 1]) + bytes(14) + ports(5)),
    "vlan": b"\x81\x00\x00\x07" + ipv4(17, ports(6)),
    "qinq": b"\x88\xa8\x00\x07\x81\x00\x00\x08" + ipv6(17, ports(7)),
    "arp": b"\x08\x06" + bytes(28),
    "large": ipv4(17, ports(9) + bytes(1000)),
}

ETHERNET = b"\x02" * 6 + b"\x04" * 6

for device in sys.argv[1].split(",") if __name__ == "__main__" else []:
    out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    out.bind((device, 0))
    for frame in [FRAMES[sys.argv[3]]] if len(sys.argv) > 3 else FRAMES.values():
        for _ in range(int(sys.argv[2]) if len(sys.argv) > 2 else 1):
            try:
                out.send(ETHERNET + frame)
            except OSError:  # A program on egress has dropped it.
                pass
