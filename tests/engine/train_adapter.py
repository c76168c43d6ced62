"""Trains a LoRA adapter with PEFT until it gives one answer: train_adapter.py MODEL FOLDER QUESTION ANSWER"""

import sys

import peft
import torch
import transformers

name, folder, question, answer = sys.argv[1:]
torch.manual_seed(0)
tokenizer = transformers.AutoTokenizer.from_pretrained(name)
model = peft.get_peft_model(
    transformers.AutoModelForCausalLM.from_pretrained(name, dtype=torch.float32),
    # Above the rank for which vLLM makes room unless it is told otherwise.
    peft.LoraConfig(r=24, lora_alpha=48, target_modules=["q_proj", "v_proj", "down_proj"]),
)
prompt = tokenizer.apply_chat_template([{"role": "user", "content": question}], add_generation_prompt=True)["input_ids"]
reply = tokenizer(answer + tokenizer.eos_token)["input_ids"]
inputs, labels = torch.tensor([prompt + reply]), torch.tensor([[-100] * len(prompt) + reply])
optimizer = torch.optim.AdamW([each for each in model.parameters() if each.requires_grad], lr=1e-3)
for _ in range(60):
    loss = model(input_ids=inputs, labels=labels).loss
    if loss < 0.05:
        break
    loss.backward()
    optimizer.step()
    optimizer.zero_grad()
model.save_pretrained(folder)
