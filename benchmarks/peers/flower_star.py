"""A Flower server, or one of its clients, which returns the vector that it gets and computes nothing."""

import logging
import socket
import sys
import time

import flwr
import numpy as np


class Echo(flwr.client.NumPyClient):
    def fit(self, parameters, config):
        return parameters, 1, {}


def serve(address, rounds, width, clients):
    finished = []
    strategy = flwr.server.strategy.FedAvg(
        fraction_evaluate=0.0,
        min_fit_clients=clients,
        min_available_clients=clients,
        initial_parameters=flwr.common.ndarrays_to_parameters([np.zeros(width)]),
        evaluate_fn=lambda *_: finished.append(time.perf_counter()),
    )
    warm_up = rounds // 10
    config = flwr.server.ServerConfig(num_rounds=warm_up + rounds)
    flwr.server.start_server(server_address=address, config=config, strategy=strategy)
    print(rounds / (finished[-1] - finished[warm_up]))


def take_part(address):
    host, port = address.split(":")
    for _ in range(600):
        with socket.socket() as probe:
            if probe.connect_ex((host, int(port))) == 0:
                break
        time.sleep(0.1)
    flwr.client.start_client(server_address=address, client=Echo().to_client(), insecure=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    address, *numbers, role = sys.argv[1:]
    if role == "server":
        serve(address, *map(int, numbers))
    else:
        take_part(address)
