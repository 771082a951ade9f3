# Sends a packet into the device tun, one out of l1 whose headers lie in pages, and a jumbo frame out of l0.
import fcntl
import mmap
import os
import socket
import struct

from frames import ETHERNET, ipv4, ports

TUNSETIFF, IFF_TUN_WITHOUT_INFO = 0x400454CA, 0x1001
SOL_PACKET, PACKET_TX_RING, FRAME_AT = 263, 13, 32

tun = os.open("/dev/net/tun", os.O_RDWR)
fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", b"tun", IFF_TUN_WITHOUT_INFO))
os.write(tun, ipv4(17, ports(1))[2:])

# Of what a ring sends, the kernel copies only the Ethernet header.
paged = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
paged.setsockopt(SOL_PACKET, PACKET_TX_RING, struct.pack("4I", 4096, 1, 4096, 1))
paged.bind(("l1", 0x800))
frame = ETHERNET + ipv4(17, ports(2))
ring = mmap.mmap(paged.fileno(), 4096)
ring[FRAME_AT : FRAME_AT + len(frame)] = frame
struct.pack_into("LI", ring, 0, 1, len(frame))
try:
    paged.send(b"")
except OSError:  # The program on egress has dropped it.
    pass

jumbo = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
jumbo.bind(("l0", 0))
jumbo.send(ETHERNET + ipv4(17, ports(3) + bytes(8000)))
