"""The compiled solver. Nothing here checks its input; `anomaly.ld` does.

Symbols follow the paper: p is a transition matrix, q_f its estimate from the counts N, n their sum, U the
buffer, Lambda(theta, p) the log-MGF. Two more are ours:

    cost   = n I3(p)                 how unlikely the counts are under p
    excess = Lambda(theta, p)/theta  on rates less the service rate, scaled to order 1

The excess is the effective bandwidth less the service rate. It rises with theta, and unlike Lambda has no
root at 0, so its one root is smooth in p: it is theta* where the queue is stable, and negative elsewhere.
"""
