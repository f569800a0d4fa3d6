import { WORKFLOW_DESERIALIZE, WORKFLOW_SERIALIZE } from "workflow/serde";

export class Money {
  cents: number;

  constructor(cents: number) {
    this.cents = cents;
  }

  static [WORKFLOW_SERIALIZE](money: Money) {
    return money.cents;
  }

  static [WORKFLOW_DESERIALIZE](cents: number) {
    return new Money(cents);
  }
}
