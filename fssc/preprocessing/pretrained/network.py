"""DINOv2's forward pass (Oquab et al., 2023) as an ONNX Runtime graph, built from the published weights.

The large matrix products are quantized to 8 bits, which is sensitive to outlier activations. Their inputs are therefore
rotated to spread the outliers over all channels, and the weights are rotated to match (Ashkboos et al., 2024).
"""

import atexit
import os
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg

from fssc.errors import format_install_hint
from fssc.preprocessing.pretrained.weights import ModelUnavailableError

INPUT_IMAGE_SIZE = 224
HIDDEN_SIZE = 384

_PATCH_SIZE = 14
_N_HEADS = 6
_N_LAYERS = 12
_GRID_SIZE = INPUT_IMAGE_SIZE // _PATCH_SIZE
_N_TOKENS = 1 + _GRID_SIZE**2
_IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_IMAGENET_STD = np.array([0.229, 0.224, 0.225], np.float32)
_LAYER_NORM_EPSILON = 1e-6
_HADAMARD_BLOCK_SIZE = 32
_MAX_CONCURRENT_CALLS = 256
_CONTRIB_OPS_DOMAIN = "com.microsoft"

Weights = Mapping[str, np.ndarray]


class RuntimeUnavailableError(ModelUnavailableError, ImportError):
    """ONNX Runtime, or a library that builds its graph, cannot be imported."""


def import_onnx_runtime() -> Any:
    """Return the `onnxruntime` module, after checking that all of the model's dependencies can be imported."""
    # ONNX Runtime sends telemetry to Microsoft unless this is set before the import.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnx  # noqa: F401
        import onnxruntime
        import safetensors.numpy  # noqa: F401
    except Exception as error:  # A missing system library or a version conflict can raise other than ImportError.
        raise RuntimeUnavailableError(
            f"The pretrained network needs ONNX Runtime, which cannot be imported here ({error}). "
            f"{format_install_hint('--upgrade onnxruntime onnx safetensors')} Other features work without it."
        ) from error
    return onnxruntime


class Dinov2Model:
    """A thread-safe inference session that uses one core per call."""

    def __init__(self, weights: Weights) -> None:
        onnxruntime = import_onnx_runtime()
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(
            _build_onnx_model(weights), options, providers=["CPUExecutionProvider"]
        )
        self._run_semaphore = threading.Semaphore(_MAX_CONCURRENT_CALLS)
        atexit.register(self._wait_for_running_calls)

    def _wait_for_running_calls(self) -> None:
        """Block at exit, since a thread still inside the runtime (as after Ctrl-C) would abort the process."""
        for _ in range(_MAX_CONCURRENT_CALLS):
            self._run_semaphore.acquire()

    def embed_image(self, pixels: np.ndarray) -> np.ndarray:
        """Return the class token and the mean patch token, each at unit norm, for uint8 RGB of shape (224, 224, 3)."""
        scaled = (pixels / np.float32(255) - _IMAGENET_MEAN) / _IMAGENET_STD
        patches = (
            scaled.reshape(_GRID_SIZE, _PATCH_SIZE, _GRID_SIZE, _PATCH_SIZE, 3)
            .transpose(0, 2, 4, 1, 3)
            .reshape(_GRID_SIZE**2, -1)
        )
        # A zero patch is prepended at the position of the class token.
        with self._run_semaphore:
            tokens = self._session.run(None, {"patches": np.pad(patches, ((1, 0), (0, 0)))[None]})[0][0]
        return np.concatenate([token / np.linalg.norm(token) for token in (tokens[0], tokens[1:].mean(axis=0))])


class _OnnxGraphBuilder:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def add_node(self, operator: str, *inputs: str | np.ndarray, n_outputs: int = 1, **attributes: Any) -> Any:
        """Add a node and return its output name, or a list of names if `n_outputs` > 1. Arrays become constants."""
        from onnx import helper, numpy_helper

        names = []
        for value in inputs:
            if not isinstance(value, str):
                self.constants.append(numpy_helper.from_array(value, f"constant {len(self.constants)}"))
            names.append(value if isinstance(value, str) else self.constants[-1].name)
        outputs = [f"{operator} {len(self.nodes)}.{index}" for index in range(n_outputs)]
        self.nodes.append(helper.make_node(operator, names, outputs, **attributes))
        return outputs if n_outputs > 1 else outputs[0]

    def add_quantized_linear(self, rows: str, matrix: np.ndarray, bias: np.ndarray) -> str:
        """Add a node for rows · matrixᵀ + bias, with 8-bit weights and activations."""
        # AVX2 sums adjacent products in 16 bits, so the sum of two adjacent weights must also fit in 8 bits.
        max_magnitudes = np.maximum(np.abs(matrix).max(axis=1), np.abs(matrix[:, ::2] + matrix[:, 1::2]).max(axis=1))
        scales = np.maximum(max_magnitudes, np.float32(1e-20)) / 127
        quantized_matrix = np.rint(matrix.T / scales).astype(np.int8)
        return self.add_node(
            "DynamicQuantizeMatMul", rows, quantized_matrix, scales, "", bias, domain=_CONTRIB_OPS_DOMAIN
        )

    def serialize_model(self, output: str) -> bytes:
        from onnx import TensorProto, helper

        input_info = helper.make_tensor_value_info("patches", TensorProto.FLOAT, [1, _N_TOKENS, 3 * _PATCH_SIZE**2])
        output_info = helper.make_tensor_value_info(output, TensorProto.FLOAT, [1, _N_TOKENS, HIDDEN_SIZE])
        graph = helper.make_graph(self.nodes, "dinov2", [input_info], [output_info], self.constants)
        opsets = [helper.make_opsetid("", 17), helper.make_opsetid(_CONTRIB_OPS_DOMAIN, 1)]
        return helper.make_model(graph, ir_version=8, opset_imports=opsets).SerializeToString()


def _build_onnx_model(weights: Weights) -> bytes:
    graph = _OnnxGraphBuilder()
    rotation = _build_rotation()
    projection = weights["embeddings.patch_embeddings.projection.weight"].reshape(HIDDEN_SIZE, -1).T
    projected_patches = graph.add_node("MatMul", "patches", projection @ rotation)
    tokens = graph.add_node("Add", projected_patches, _compute_token_offsets(weights) @ rotation)
    for layer in range(_N_LAYERS):
        prefix = f"encoder.layer.{layer}."
        layer_weights = {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}
        tokens = _add_transformer_block(graph, tokens, layer_weights, rotation)
    unrotated_tokens = graph.add_node("MatMul", tokens, rotation.T)
    output = graph.add_node(
        "LayerNormalization", unrotated_tokens, *_get_weight_and_bias(weights, "layernorm"), epsilon=_LAYER_NORM_EPSILON
    )
    return graph.serialize_model(output)


def _add_transformer_block(graph: _OnnxGraphBuilder, tokens: str, weights: Weights, rotation: np.ndarray) -> str:
    """Add self-attention and a two-layer perceptron, each with layer normalization and a residual connection."""

    def add_normalized_linear(tokens: str, norm_name: str, matrix: np.ndarray, bias: np.ndarray) -> str:
        gain, shift = _get_weight_and_bias(weights, norm_name)
        normalized = graph.add_node(
            "LayerNormalization", tokens, np.ones(HIDDEN_SIZE, np.float32), epsilon=_LAYER_NORM_EPSILON
        )
        return graph.add_quantized_linear(normalized, (matrix * gain) @ rotation, bias + matrix @ shift)

    def add_residual_linear(tokens: str, rows: str, scale_name: str, matrix: np.ndarray, bias: np.ndarray) -> str:
        scaled_rotation = rotation.T * weights[f"{scale_name}.lambda1"]
        return graph.add_node(
            "Add", tokens, graph.add_quantized_linear(rows, scaled_rotation @ matrix, scaled_rotation @ bias)
        )

    projections = [_get_weight_and_bias(weights, f"attention.attention.{name}") for name in ("query", "key", "value")]
    matrices, biases = zip(*projections, strict=True)
    projected = add_normalized_linear(tokens, "norm1", np.vstack(matrices), np.hstack(biases))
    query_key_value = graph.add_node("Split", projected, n_outputs=3, axis=2)
    attended = graph.add_node("MultiHeadAttention", *query_key_value, num_heads=_N_HEADS, domain=_CONTRIB_OPS_DOMAIN)
    tokens = add_residual_linear(
        tokens, attended, "layer_scale1", *_get_weight_and_bias(weights, "attention.output.dense")
    )

    hidden = graph.add_node(
        "Gelu",
        add_normalized_linear(tokens, "norm2", *_get_weight_and_bias(weights, "mlp.fc1")),
        domain=_CONTRIB_OPS_DOMAIN,
    )
    hadamard = scipy.linalg.hadamard(_HADAMARD_BLOCK_SIZE, np.float32) / _HADAMARD_BLOCK_SIZE**0.5
    rotated_hidden = graph.add_node(
        "MatMul", graph.add_node("Reshape", hidden, np.array([-1, _HADAMARD_BLOCK_SIZE])), hadamard
    )
    hidden = graph.add_node("Reshape", rotated_hidden, np.array([1, _N_TOKENS, -1]))
    matrix, bias = _get_weight_and_bias(weights, "mlp.fc2")
    rotated_matrix = (matrix.reshape(-1, _HADAMARD_BLOCK_SIZE) @ hadamard).reshape(HIDDEN_SIZE, -1)
    return add_residual_linear(tokens, hidden, "layer_scale2", rotated_matrix, bias)


def _get_weight_and_bias(weights: Weights, name: str) -> tuple[np.ndarray, np.ndarray]:
    return weights[f"{name}.weight"], weights[f"{name}.bias"]


def _build_rotation() -> np.ndarray:
    """Return a random rotation that fixes the all-ones vector, and therefore commutes with layer normalization."""
    zero_mean_basis = scipy.linalg.helmert(HIDDEN_SIZE)
    random_rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((HIDDEN_SIZE - 1, HIDDEN_SIZE - 1)))[0]
    return (zero_mean_basis.T @ random_rotation @ zero_mean_basis + 1 / HIDDEN_SIZE).astype(np.float32)


def _compute_token_offsets(weights: Weights) -> np.ndarray:
    """Return each token's bias plus its position embedding, which is resampled from the checkpoint's finer grid."""
    positions = weights["embeddings.position_embeddings"][0]
    checkpoint_grid_size = round((len(positions) - 1) ** 0.5)
    resampling = _build_bicubic_matrix(checkpoint_grid_size, _GRID_SIZE)
    patches = np.kron(resampling, resampling) @ positions[1:] + weights["embeddings.patch_embeddings.projection.bias"]
    return np.vstack([positions[0] + weights["embeddings.cls_token"][0], patches]).astype(np.float32)


def _build_bicubic_matrix(input_size: int, output_size: int) -> np.ndarray:
    """Return PyTorch's bicubic resampling (Keys, a = -0.75, no antialiasing) for downscaling by a factor ≥ 2."""
    centers = (np.arange(output_size) + 0.5) * input_size / output_size - 0.5
    taps = np.arange(-1, input_size + 1)
    distance = np.abs(centers[:, None] - taps)
    kernel = np.select(
        [distance <= 1, distance < 2],
        [(1.25 * distance - 2.25) * distance**2 + 1, -0.75 * (distance - 1) * (distance - 2) ** 2],
    )
    return kernel @ np.eye(input_size)[taps.clip(0, input_size - 1)]
