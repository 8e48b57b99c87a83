"""A GRU that trains about twice as fast on a processor, where PyTorch's spends most of its time on bookkeeping."""

from typing import Any

import torch
from torch import nn


class Gru(nn.GRU):
    """One layer, on inputs of shape (n_steps, batch, n_inputs). The tests hold it to PyTorch's values and gradients."""

    def forward(self, input: Any, hx: Any = None) -> Any:
        if not (self.training and input.is_cpu and hx is None) or torch.is_autocast_enabled("cpu"):
            return super().forward(input, hx)
        weight, hidden_weight, bias, hidden_bias = self.parameters()
        # Units come before the batch, so that each gate's values lie together.
        driven = torch.baddbmm(bias[:, None], weight.expand(len(input), -1, -1), input.mT)
        states = _Recurrence.apply(driven, hidden_weight, hidden_bias).mT
        return states, states[-1:]


class _Recurrence(torch.autograd.Function):
    """The GRU recurrence, from the inputs' share of the three gates, (n_steps, 3 n_units, batch), to the states."""

    @staticmethod
    def forward(ctx: Any, driven: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
        n = weight.shape[1]
        states, new = driven.new_zeros(len(driven) + 1, n, driven.shape[2]), driven[:, 2 * n :].clone()
        gates = bias[:, None].expand_as(driven).contiguous()
        gates[:, : 2 * n] += driven[:, : 2 * n]
        by_step = zip(gates, gates[:, : 2 * n], *gates.chunk(3, dim=1), new, states[:-1], states[1:], strict=True)
        for step_gates, switches, reset, update, recalled, candidate, before, after in by_step:
            step_gates.addmm_(weight, before)
            switches.sigmoid_()
            torch.lerp(candidate.addcmul_(reset, recalled).tanh_(), before, update, out=after)
        ctx.save_for_backward(weight, gates, new, states)
        return states[1:]

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, ...]:
        weight, gates, new, states = ctx.saved_tensors
        (reset, update, recalled), before = gates.chunk(3, dim=1), states[:-1]
        # How much of a state's gradient goes to each gate is known for all steps at once.
        to_new = (1 - update) * (1 - new**2)
        to_recalled = to_new * reset
        shares = [to_recalled * recalled * (1 - reset), (before - new) * update * (1 - update), to_recalled]
        of_gates, of_states = torch.stack(shares, dim=1), gradients[0].clone(memory_format=torch.contiguous_format)
        flat, transposed = of_gates.flatten(1, 2), weight.T.contiguous()
        of_earlier = (torch.zeros_like(of_states[0]), *of_states[:-1])
        for of_step, joined, kept, of_state, earlier in reversed(
            list(zip(of_gates, flat, update, of_states, of_earlier, strict=True))
        ):
            of_step.mul_(of_state)
            earlier.addcmul_(of_state, kept).addmm_(transposed, joined)
        of_driven = torch.cat([of_gates[:, 0], of_gates[:, 1], to_new * of_states], dim=1)
        return of_driven, (flat @ before.mT).sum(dim=0), flat.sum(dim=(0, 2))
