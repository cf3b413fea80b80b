"""Making ONNX models with ONNX's own library, and running them with `meshctl graph`."""

import itertools
import json

import numpy
import onnx
from onnx import helper, numpy_helper

from .build import MESHCTL

FLOAT, INT64, STRING = onnx.TensorProto.FLOAT, onnx.TensorProto.INT64, onnx.TensorProto.STRING


def node(op, inputs, outputs, node_name=None, **attributes):
    """`op` is "Add" or "DOMAIN:Op". Names are separated by spaces, and "_" leaves one out."""
    domain, _, op = op.rpartition(":")
    inputs = ["" if name == "_" else name for name in inputs.split()]
    made = helper.make_node(op, inputs, outputs.split(), node_name, domain=domain)
    made.attribute.extend(helper.make_attribute(*item) for item in attributes.items())
    return made


def syscall(op, *names, **attributes):
    return node(f"mesh.syscall:{op}", *names, **attributes)


def wire(op, *names, **attributes):
    return node(f"mesh.wire:{op}", *names, **attributes)


def function(name, inputs, outputs, nodes):
    domain, _, name = name.rpartition(":")
    return helper.make_function(domain, name, inputs.split(), outputs.split(), nodes, [])


def model(nodes, inputs, outputs, constants=None, opset=17, functions=()):
    """`inputs` maps each name to its type and shape, or to None."""
    graph = helper.make_graph(
        nodes, "test",
        [helper.make_tensor_value_info(name, *form) if form
         else helper.make_empty_tensor_value_info(name) for name, form in inputs.items()],
        [helper.make_empty_tensor_value_info(name) for name in outputs.split()],
        [numpy_helper.from_array(numpy.asarray(value), name)
         for name, value in (constants or {}).items()])
    made = helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)])
    made.functions.extend(functions)
    return made


def load_tensor(path):
    return numpy_helper.to_array(onnx.load_tensor(str(path)))


class Graphs:
    def __init__(self, processes, folder):
        self.processes = processes
        self.folder = folder
        self._numbers = itertools.count()

    def save(self, message):
        """A model, an array or bytes, as a new file."""
        if isinstance(message, (numpy.ndarray, numpy.generic)):
            message = numpy_helper.from_array(numpy.asarray(message))
        path = self.folder / f"file{next(self._numbers)}.pb"
        path.write_bytes(message if isinstance(message, bytes) else message.SerializeToString())
        return path

    def command(self, *words, status=0):
        return self.processes.run(MESHCTL, "graph", *words, status=status)

    def run_files(self, path, inputs, *flags):
        out = self.folder / f"out{next(self._numbers)}"
        self.command("run", path, "--out", out, *inputs, *flags)
        return [load_tensor(out / f"output_{index}.pb") for index, _ in enumerate(out.iterdir())]

    def run(self, made, *arrays, flags=()):
        return self.run_files(self.save(made), map(self.save, arrays), *flags)

    def refused(self, made, *arrays, flags=()):
        """By `graph run` if there are inputs, and else by `graph check`. Gives "CODE: MESSAGE"."""
        words = ["run", "--out", self.folder / "refused"] if arrays else ["check"]
        process = self.command(*words, self.save(made), *map(self.save, arrays), *flags, "--json",
                               status=1)
        assert not (self.folder / "refused").exists()
        return "{code}: {message}".format(**json.loads(process.output)["error"])
