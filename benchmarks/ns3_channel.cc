// Standing 802.11p stations in ns-3 3.37, with the propagation and the default radio of our `80211p`.
//
// Usage: ns3_channel SEED SECONDS own|ours PLACE_M...
// The third word chooses the curve of frame errors. It prints the CPU seconds, and then a line for each
// sender with the number of its frames that each station received.

#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/wifi-module.h>

#include <algorithm>
#include <cmath>
#include <ctime>
#include <iostream>
#include <map>
#include <vector>

using namespace ns3;

constexpr double RATE_HZ = 10, POWER_DBM = 23, SENSITIVITY_DBM = -85, NEGLIGIBLE_DBM = -101;
constexpr double NOISE_FIGURE_DB = 9;  // which gives -95 dBm over 10 MHz
constexpr double SHADOWING_DB = 3;
constexpr int FRAME_BYTES = 190 + 30, NS3_HEADER_BYTES = 36;

// WINNER+ B1 in line of sight with antennas at 1 m, and shadowing that is drawn for each frame.
class WinnerLoss : public PropagationLossModel {
    Ptr<NormalRandomVariable> m_normal = CreateObject<NormalRandomVariable>();

    double DoCalcRxPower(double dbm, Ptr<MobilityModel> a, Ptr<MobilityModel> b) const override {
        const double m = std::log10(std::max(a->GetDistanceFrom(b), 3.0)), ghz = std::log10(5.89);
        const double loss = std::max({22.7 * m + 27 + 20 * ghz, 40 * m + 7.56 + 2.7 * ghz, 20 * m + 32.45 + 20 * ghz});
        return dbm - loss + SHADOWING_DB * m_normal->GetValue();
    }
    int64_t DoAssignStreams(int64_t) override { return 0; }
};

// The frame errors of netem/models/propagation.py, spread evenly over a frame's bits.
class OurErrors : public ErrorRateModel {
    double DoGetChunkSuccessRate(WifiMode, const WifiTxVector&, double snr, uint64_t bits, uint8_t,
                                 WifiPpduField field, uint16_t) const override {
        if (field != WIFI_PPDU_FIELD_DATA) return 1;
        const double errors[] = {1, 0.4, 0.015, 0.004};  // at an Eb/N0 of 5, 10, 15 and 20 dB
        const double step = std::clamp(10 * std::log10(snr * 10 / 6) / 5 - 1, 0.0, 3.0);
        const int below = std::min(int(step), 2);
        const double error = errors[below] + (step - below) * (errors[below + 1] - errors[below]);
        return std::pow(1 - error, bits / (8.0 * FRAME_BYTES + 22));
    }
};

void Send(Ptr<NetDevice> device, int left) {
    device->Send(Create<Packet>(FRAME_BYTES - NS3_HEADER_BYTES), device->GetBroadcast(), 0x8947);
    if (left > 1) Simulator::Schedule(Seconds(1 / RATE_HZ), Send, device, left - 1);
}

int main(int count, char** words) {
    RngSeedManager::SetRun(std::stoi(words[1]));
    const int frames = std::lround(std::stod(words[2]) * RATE_HZ), stations = count - 4;
    const bool hasOurErrors = std::string(words[3]) == "ours";

    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(CreateObject<WinnerLoss>());
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    YansWifiPhyHelper phy;
    phy.SetChannel(channel);
    phy.Set("TxPowerStart", DoubleValue(POWER_DBM));
    phy.Set("TxPowerEnd", DoubleValue(POWER_DBM));
    phy.Set("RxNoiseFigure", DoubleValue(NOISE_FIGURE_DB));
    phy.Set("RxSensitivity", DoubleValue(NEGLIGIBLE_DBM + 3));  // which ns-3 takes for 20 MHz
    phy.Set("CcaSensitivity", DoubleValue(SENSITIVITY_DBM));
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(SENSITIVITY_DBM));
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211p);
    const StringValue mode("OfdmRate6MbpsBW10MHz");
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", mode, "NonUnicastMode", mode);
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");

    NodeContainer nodes(stations);
    const NetDeviceContainer devices = wifi.Install(phy, mac, nodes);
    std::map<Address, int> numbers;
    std::vector<std::vector<int>> received(stations, std::vector<int>(stations));
    auto moment = CreateObject<UniformRandomVariable>();
    for (int station = 0; station < stations; ++station) {
        auto place = CreateObject<ConstantPositionMobilityModel>();
        place->SetPosition({std::stod(words[4 + station]), 0, 0});
        nodes.Get(station)->AggregateObject(place);
        auto device = DynamicCast<WifiNetDevice>(devices.Get(station));
        if (hasOurErrors) device->GetPhy()->SetErrorRateModel(CreateObject<OurErrors>());
        numbers[device->GetAddress()] = station;
        device->SetReceiveCallback(NetDevice::ReceiveCallback(
            [&, station](Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address& sender) {
                ++received[numbers[sender]][station];
                return true;
            }));
        Simulator::Schedule(Seconds(1 + moment->GetValue() / RATE_HZ), Send, device, frames);
    }

    const std::clock_t began = std::clock();
    Simulator::Run();
    std::cout << double(std::clock() - began) / CLOCKS_PER_SEC << "\n";
    for (const auto& row : received) {
        for (int each : row) std::cout << each << " ";
        std::cout << "\n";
    }
    Simulator::Destroy();
}
