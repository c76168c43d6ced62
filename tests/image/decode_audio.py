"""Decodes one second of a tone, as vLLM decodes an upload, and prints each decoder's sample count, rate and pitch."""

import io
import json
import wave

import numpy as np
from vllm.multimodal.media.audio import load_audio

RATE = 44_100
PITCH = 440

file = io.BytesIO()
with wave.open(file, "wb") as writer:
    writer.setparams((1, 2, RATE, RATE, "NONE", ""))
    writer.writeframes((np.sin(np.arange(RATE) * 2 * np.pi * PITCH / RATE) * 20_000).astype("<i2").tobytes())

heard = {}
# The first would use this machine's FFmpeg if it has one. The image has none, so it relies on the other two.
for backend in ["auto", "soundfile", "pyav"]:
    samples, rate = load_audio(io.BytesIO(file.getvalue()), sr=16_000, backend=backend)
    pitch = np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)
    heard[backend] = {"seconds": round(len(samples) / rate, 1), "rate": rate, "pitch": round(pitch, -1)}
print(json.dumps(heard))
