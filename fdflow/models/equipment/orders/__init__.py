"""Work orders: what to do to each unit, and in which order, to get from the built network to a plan."""

from fdflow.models.equipment.orders.steps import Action, Order, Step, Unit, work_steps

__all__ = ["Action", "Order", "Step", "Unit", "work_steps"]
