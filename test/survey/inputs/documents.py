"""Writes the survey's texts, records, mail, zone and packet capture in the working folder."""
import json
import mailbox
import random
import struct
from email.message import EmailMessage
from pathlib import Path

random.seed(1)
WORDS = [word for word in Path("/usr/share/dict/words").read_text().split() if word.isascii() and word.isalpha()][::10]


def words(count):
    return " ".join(random.choices(WORDS, k=count))


def prose(lines):
    return "".join(words(8) + "\n" for _ in range(lines))


def write(name, lines):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(lines) + "\n")


def texts():
    for number in range(100, 200):
        write(f"tree/text/{number}.txt", [prose(random.randrange(20, 400))])
    rows = (f"<tr><td>{words(2)}<td><a href=#{n}>{words(3)}</a><td><b><i>{words(20)}</b></i>" for n in range(1000))
    write("page.html", ["<title>Rows</title><h1>Rows</h1><table border=1>", *rows])
    write("rules.yar", (f'rule r{n} {{ strings: $a = "{words(1)}" nocase $b = /{words(1)} [a-m]\\w+/ condition: $a and $b }}' for n in range(300)))


def drawing():
    def shape():
        points = " ".join(str(random.randrange(800)) for _ in range(8))
        return f'<path d="M400 400 Q{points}z" fill="#{random.randrange(1 << 24):06x}" opacity=".4" stroke="black"/>'

    write("drawing.svg", ['<svg xmlns="http://www.w3.org/2000/svg" width="800" height="800">',
                          '<filter id="blur"><feGaussianBlur stdDeviation="3"/></filter><g filter="url(#blur)">',
                          *(shape() for _ in range(200)),
                          f'</g><text y="60" font-family="DejaVu Serif" font-size="40">{words(4)}</text></svg>'])


def records():
    rows = [dict(id=n, group=random.choice(WORDS[:50]), text=words(6), price=random.randrange(10000)) for n in range(10000)]
    write("records.json", [json.dumps(rows)])
    write("records.xml", ["<!DOCTYPE all [<!ELEMENT all (row*)><!ELEMENT row (#PCDATA)>",
                          "<!ATTLIST row id ID #REQUIRED group CDATA #REQUIRED price CDATA #REQUIRED>]><all>",
                          *('<row id="r{id}" group="{group}" price="{price}">{text}</row>'.format(**row) for row in rows), "</all>"])
    write("records.sql", ('insert into t values ({id}, "{group}", "{text}", {price});'.format(**row) for row in rows[:2000]))
    write("records.pairs", ("{id}\n{text}".format(**row) for row in rows))


def mail():
    folder, box = mailbox.Maildir("maildir"), mailbox.mbox("mbox")
    for n in range(150):
        message = EmailMessage()
        message["From"], message["To"] = f"{words(2)} <{words(1)}@example.test>", "reader@example.test"
        message["Subject"], message["Message-ID"] = "Grüße: " + words(4), f"<{n}@example.test>"
        message["Date"] = f"Mon, 13 Nov 2023 {n // 60:02}:{n % 60:02}:00 +0000"
        if n % 3:
            message["In-Reply-To"] = f"<{n - 1}@example.test>"
        message.set_content(prose(30))
        message.add_attachment(random.randbytes(4000), maintype="application", subtype="octet-stream", filename=f"{n}.bin")
        folder.add(message)
        box.add(message)
    box.close()


def names():
    hosts = [(f"host{n}.example.test", f"127.1.{n // 250}.{n % 250 + 1}") for n in range(2000)]
    write("hosts", (f"{address} {name}" for name, address in hosts))
    write("zone", ["$ORIGIN example.test.", "$TTL 60", "@ SOA host0 root 1 60 60 60 60", "@ NS host0",
                   *(f"{name}. A {address}" for name, address in hosts)])


def capture():
    def packet(n):
        if n % 2:
            question = b"".join(bytes([len(label)]) + label.encode() for label in words(3).split()) + b"\0\0\1\0\1"
            protocol, payload = 17, struct.pack("!10H", 1024 + n, 53, 20 + len(question), 0, n, 0x100, 1, 0, 0, 0) + question
        else:
            request = f"GET /{words(1)} HTTP/1.1\r\nHost: example.test\r\n\r\n".encode()
            protocol, payload = 6, struct.pack("!2H2I4H", 1024 + n % 64, 80, n, 1, 0x5018, 512, 0, 0) + request
        ip = struct.pack("!BB3HBBH2I", 0x45, 0, 20 + len(payload), n, 0, 64, protocol, 0, 0x7F000001, 0x7F000002) + payload
        return struct.pack("<4I", 1700000000, n, len(ip), len(ip)) + ip

    raw_ip = 101
    Path("capture.pcap").write_bytes(struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, raw_ip) + b"".join(map(packet, range(5000))))


for make in texts, drawing, records, mail, names, capture:
    make()
