"""Counts, with no call, until another thread gets the interpreter's lock."""
import threading

stop = False
turns = 0


def end_loop():
    global stop
    stop = True


threading.Timer(0.05, end_loop).start()
while not stop:
    turns += 1
print(turns, "ok", sep="\n")
