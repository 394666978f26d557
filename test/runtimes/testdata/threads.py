"""Threads that compute, wait and race for the interpreter. The order depends on the schedule."""
import hashlib
import queue
import threading
from concurrent.futures import ThreadPoolExecutor

order = []
results = queue.Queue()
started = False


def work(worker):
    while not started:
        pass
    for turn in range(20):
        order.append(worker)
        results.put(sum(i * i for i in range(2000)) + turn)


threads = [threading.Thread(target=work, args=(worker,)) for worker in range(3)]
for thread in threads:
    thread.start()
started = True
with ThreadPoolExecutor(3) as pool:
    digests = list(pool.map(lambda n: hashlib.sha256(bytes(100000 + n)).hexdigest(), range(9)))
for thread in threads:
    thread.join()
assert results.qsize() == len(order) == 60 and len(set(digests)) == 9
print("".join(map(str, order)))
print("ok")
